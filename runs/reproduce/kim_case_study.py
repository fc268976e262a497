"""Kim, Sioshansi and Conejo's case study, calibrated to New York City: profit and VSS by flexibility (Table 2)."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data import InputError, PriceRegression, Scenarios, read_series
from ...data.figures import BLUE, GREY, ORANGE, panels
from ...data.processes.price_regression import DRIVERS, PRICES
from ...models import Storage, TwoSettlement, two_stage
from ...solvers import stochastic_value
from ..output.progress import progress
from ..output.report import Report
from ._real_data import NYC_FILE, NYC_ZONE, required
from .kim import CASE_SLOPES, TABLE_2

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLANT = Storage(energy_mwh=1000, power_mw=100, charge_efficiency=0.75, initial_mwh=200)
PUBLISHED = pd.DataFrame(TABLE_2, ["published_profit", "published_vss_percent"]).T.rename_axis("flexibility")
_TITLE = "Kim, Sioshansi and Conejo (2019): case study"
_SEED = 0


def run(data: Path | None, count: int = 100) -> Report:
    if data is None:
        headline = f"Nothing was run: this case study needs real files. Give --data a folder that holds {NYC_FILE}."
        columns = f"Its columns are time_utc, {', '.join(PRICES + DRIVERS)}, and it must cover April to June 2012."
        return Report(_TITLE, headline, [columns], {"table_2": PUBLISHED}, fields={"skipped": headline})
    history = _history(data)
    model = PriceRegression.fit(history, day_ahead_path="one")
    day = pd.date_range("2012-05-15", periods=24, freq="h", tz=NYC_ZONE)
    scenarios = model.sample(day, count, seed=_SEED, history=history)
    ours = _sweep(scenarios)
    tables = {
        "table_2": ours.join(PUBLISHED)[
            ["profit", "published_profit", "vss_percent", "published_vss_percent", "evpi_percent", "optimum"]
        ],
        "regressions": _regressions(model, scenarios),
    }
    peak = ours["vss_percent"].idxmax()
    return Report(
        _TITLE,
        f"VSS peaks at {ours['vss_percent'].max():.2f}% at flexibility {peak:g} (published: 2.05% at 0.5), "
        f"and is {ours['vss_percent'][0.0]:.2f}% with no flexibility.",
        [
            "The paper's prices are PJM's and ours are New York City's, so only the pattern can be compared.",
            *model.notes[:1],
            f"{count} simulated scenarios for 15 May 2012 (seed {_SEED}). As in the paper, the fit includes that day.",
            "Day-ahead prices come from one simulated path, as in the paper, so they depend on the seed.",
            *scenarios.notes.values(),
        ],
        tables,
        {"scenarios": scenarios.to_frame()},
        {"kim_case_study": _plot(scenarios, tables["table_2"])},
        {**tables, "scenario_notes": scenarios.notes},
    )


def _history(data: Path) -> pd.DataFrame:
    path = required(data, NYC_FILE)
    history = pd.DataFrame({name: read_series(path, column=name) for name in PRICES + DRIVERS})
    if (spring := history.tz_convert(NYC_ZONE).loc["2012-04-01":"2012-06-30"]).empty:
        raise InputError(f"{path} has no values from April to June 2012")
    return spring


def _sweep(scenarios: Scenarios) -> pd.DataFrame:
    rows = []
    with progress("Flexibility") as advance:
        for flexibility in PUBLISHED.index:
            market = TwoSettlement(
                day_ahead="day_ahead",
                real_time="real_time",
                day_ahead_slope="day_ahead_slope",
                real_time_slope="real_time_slope",
                flexibility=flexibility,
            )
            value = stochastic_value(two_stage([PLANT, market], scenarios))
            rows.append((value.rp, value.vss_percent, value.evpi_percent, "local" if value.local else "global"))
            advance(len(rows), len(PUBLISHED))
    return pd.DataFrame(rows, PUBLISHED.index, ["profit", "vss_percent", "evpi_percent", "optimum"])


def _regressions(model: PriceRegression, scenarios: Scenarios) -> pd.DataFrame:
    rows = {}
    for name, (low, high) in CASE_SLOPES.items():
        slope, equation = scenarios[f"{name}_slope"][0], getattr(model, name)
        rows[name] = {
            "r_squared": equation.r_squared,
            "least_slope": slope.min(),
            "published_least": low,
            "greatest_slope": slope.max(),
            "published_greatest": high,
            "negative_hours": int((slope < 0).sum()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("price")


def _plot(scenarios: Scenarios, table: pd.DataFrame) -> "Figure":
    figure, (prices, slopes, vss) = panels(1, 3, "Simulated prices for 15 May 2012, and the value of modelling them")
    hours, real_time = np.arange(24), scenarios["real_time"]
    prices.fill_between(hours, real_time.min(0), real_time.max(0), color=BLUE, alpha=0.2, label="real time, range")
    prices.plot(real_time.mean(0), color=BLUE, label="real time, mean")
    prices.plot(scenarios["day_ahead"][0], color=ORANGE, label="day-ahead")
    prices.set(title="Intercepts (Figure 4)", xlabel="hour", ylabel=r"\$/MWh")
    slopes.plot(scenarios["real_time_slope"][0], color=BLUE, label="real time")
    slopes.plot(scenarios["day_ahead_slope"][0], color=ORANGE, label="day-ahead")
    slopes.set(title="Slopes", xlabel="hour", ylabel=r"\$/MWh per MW")
    vss.plot(table["vss_percent"], "o-", color=BLUE, label="ours")
    vss.plot(table["published_vss_percent"], "o--", color=GREY, label="published")
    vss.set(title="VSS (Table 2)", xlabel="flexibility", ylabel="% of expected profit")
    for axis in (prices, slopes, vss):
        axis.legend(frameon=False)
    return figure
