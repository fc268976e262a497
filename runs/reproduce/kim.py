"""Kim, Sioshansi and Conejo: VSS against flexibility and price impact, and energy burnt at positive prices."""

from pathlib import Path

import pandas as pd

from ...data import Scenarios
from ...data.figures import panels
from ...models import ExtraConstraint, Storage, TwoSettlement, two_stage
from ...solvers import solve, stochastic_value
from ..output.report import Report
from ..simulated import PRICES_NOTE, simulated_day

SLOPES = (0.0, 0.01, 0.025, 0.05)
TABLE_1 = {
    1.0: (0.00, 0.01, 0.01, 0.13),
    0.75: (0.02, 0.02, 0.14, 0.48),
    0.5: (0.84, 0.71, 0.79, 0.94),
    0.25: (0.88, 0.94, 1.10, 1.00),
    0.0: (0.00, 0.00, 0.00, 0.00),
}
"""VSS in per cent, by flexibility and slope."""
TABLE_2 = {
    1.0: (30960, 0.17),
    0.8: (29953, 0.84),
    0.7: (29288, 1.08),
    0.5: (26672, 2.05),
    0.2: (17686, 1.53),
    0.0: (9264, 0.0),
}
"""Profit, and VSS in per cent, by flexibility."""
CASE_SLOPES = {"day_ahead": (0.010, 0.043), "real_time": (0.002, 0.056)}
"""The least and greatest slopes of the case study."""


def run(data: Path | None) -> Report:
    ten, hundred = (simulated_day(count, seed=1, day="2012-05-15") for count in (10, 100))
    example = Scenarios({name: ten[name][:, :20] for name in ten})
    first = pd.DataFrame(
        [
            (flexibility, slope, published, _value(example, 1500, slope, slope, flexibility)[1])
            for flexibility, row in TABLE_1.items()
            for slope, published in zip(SLOPES, row, strict=True)
        ],
        columns=["flexibility", "slope", "published_vss_percent", "our_vss_percent"],
    )
    middles = [(low + high) / 2 for low, high in CASE_SLOPES.values()]
    second = pd.DataFrame(
        [
            (flexibility, *row, *_value(hundred, 1000, middles[0], middles[1], flexibility))
            for flexibility, row in TABLE_2.items()
        ],
        columns=["flexibility", "published_profit", "published_vss_percent", "our_profit", "our_vss_percent"],
    )
    burning = _burning()

    figure, axes = panels(1, 2, "VSS against flexibility (Table 1)", height=4)
    for axis, column, title in zip(axes, first.columns[2:], ("Published", "Ours, on simulated prices"), strict=True):
        for slope, rows in first.groupby("slope"):
            axis.plot(rows["flexibility"], rows[column], "o-", label=f"slope {slope:g}")
        axis.set(title=title, xlabel="Flexibility", ylabel="VSS, % of profit")
        axis.legend()

    vss = first.set_index(["flexibility", "slope"])["our_vss_percent"]
    gain = burning["real_time_profit"].iloc[0] - burning["real_time_profit"].iloc[1]
    headline = (
        f"VSS is {vss[0.0].max():.2f}% with no flexibility and {vss[1.0, 0.0]:.2f}% with full flexibility and no price "
        f"impact, and peaks at {vss.max():.2f}% at flexibility {vss.idxmax()[0]:g}. At a positive price, burning "
        f"{burning['burnt_mwh'].iloc[0]:.1f} MWh gains {gain:.2f}."
    )
    notes = [
        "The paper's prices appear only in its figures, so only the pattern can match.",
        PRICES_NOTE,
        "Where mean-value plans tie, the best in the scenarios is taken. Table 2 uses the middles of the published "
        "ranges of slopes; `forebay reproduce kim-case-study` calibrates them on real data.",
        "Burning: a full 100 MW store buys day-ahead at 10, and real time then turns out at 0.5 instead of 60. "
        "Drawing power raises the price at which it sells its purchase back.",
    ]
    tables = {"table_1": first, "table_2": second, "burning": burning}
    return Report(
        "Kim, Sioshansi and Conejo (2019)", headline, notes, tables, figures={"vss": figure}, fields=dict(tables)
    )


def _value(
    scenarios: Scenarios, energy_mwh: float, day_ahead_slope: float, real_time_slope: float, flexibility: float
) -> tuple[float, float]:
    storage = Storage(energy_mwh, 100, charge_efficiency=0.75, initial_mwh=200)
    market = TwoSettlement("day_ahead", "real_time", day_ahead_slope, real_time_slope, flexibility)
    value = stochastic_value(two_stage([storage, market], scenarios), ties="best")
    return value.rp, value.vss_percent


def _burning() -> pd.DataFrame:
    """The cheap scenario of one hour, with and without leave to charge a full store while discharging it."""
    scenarios = Scenarios({"real_time": [[0.5], [60]]})
    blocks = [Storage(100, 100, charge_efficiency=0.75, initial_mwh=100), TwoSettlement(10, "real_time", 0.05, 0.05)]
    one_way = ExtraConstraint(lambda model, t: model.storage.charge_mw[t] == 0)
    rows = {}
    for case, extra in (("allowed", []), ("forbidden", [one_way])):
        solution = solve(two_stage([*blocks, *extra], scenarios))
        rows[case] = {
            "position_mw": solution.schedule["position_mw"].iloc[0],
            "charge_mw": solution.dispatch["storage.charge_mw"].iloc[0],
            "discharge_mw": solution.dispatch["storage.discharge_mw"].iloc[0],
            "burnt_mwh": solution.burnt_mwh.iloc[0],
            "real_time_price": solution.prices["real_time"].iloc[0],
            "real_time_profit": solution.profit_by_market["real_time"].iloc[0],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("burning")
