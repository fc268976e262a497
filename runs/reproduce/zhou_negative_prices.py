"""Zhou (2012), chapter 3: fast storage under negative prices; storing a surplus against destroying it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...data import MarkovChain, Scenarios
from ...data.figures import panels
from ...models import Storage
from ...solvers import StoragePolicy, StorageProblem, Valuation, evaluate_policy, value_storage
from ..output.report import Report
from ._zhou import DISCOUNT_RATE, PRICE_NOTE, beside, prices

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EFFICIENCIES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
BANDS = np.arange(-250, 501, 50)


def run(data: Path | None) -> Report:
    price, rows, bands = prices(1095, 8), {}, {}
    for efficiency in EFFICIENCIES:
        # Any step can fill or empty it, so only those two levels are ever used.
        storage = Storage(energy_mwh=8, charge_mw=1 / efficiency, discharge_mw=1, charge_efficiency=efficiency)
        problem = StorageProblem(storage=storage, price=price, levels=2, sees="jump", discount_rate=DISCOUNT_RATE)
        best, blind = (
            evaluate_policy(StoragePolicy(problem, rule), price_bands=BANDS) for rule in ("optimal", "triple_threshold")
        )
        rows[efficiency] = {"value": best.value, "ignoring_negative_prices": blind.value}
        if efficiency in (0.01, 1):
            bands[f"efficiency {efficiency:g}"] = best.by_price
        if efficiency == 0.01:
            bands["efficiency 0.01, ignoring negative prices"] = blind.by_price
    values = pd.DataFrame(rows).T.rename_axis("efficiency")
    destroying, blind_value = values.loc[0.01]
    published = beside(
        {
            "value at efficiency 0.01": (destroying, 327_511),
            "value at efficiency 0.8": (values.loc[0.8, "value"], 66_403),
            "value at 0.01, ignoring negative prices": (blind_value, 242_861),
            "percent lost by ignoring them": (100 * (1 - blind_value / destroying), 25.9),
            "efficiency of least value": (values["value"].idxmin(), 0.3),
        }
    )
    published["difference_pct"] = 100 * (published["ours"] / published["published"] - 1)
    examples = _examples()
    level = examples["3.1"].by_level.index.to_numpy()
    first = beside(
        {
            f"value from level {level[i]:g}": (
                examples["3.1"].by_level.iloc[i],
                max(4 - 4 * level[i], 3 - 2 * level[i]),
            )
            for i in range(0, 201, 50)
        }
    )
    tables = {"example_3_1": first, "published": published, "by_efficiency": values}
    return Report(
        "Zhou, chapter 3: storing or destroying surpluses",
        f"A battery of efficiency 0.01 earns ${destroying:,.0f} (published: $327,511); a perfect one earns "
        f"${values.loc[1, 'value']:,.0f}.",
        [PRICE_NOTE, "Values are dollars for 8 MWh over 1,095 steps of eight hours, which the seasonal terms count."],
        tables,
        {"by_price": pd.concat(bands, names=["case"])},
        {"examples": _plot_examples(examples), "value": _plot_values(values, bands)},
        fields=dict(tables),
    )


def _examples() -> dict[str, Valuation]:
    storage = Storage(energy_mwh=1, power_mw=1, discharge_efficiency=0.5)
    values = [[4, 4, 4], [-12, -12, 54], [-10.8, -7.5, 0], [0, 0, 0]]
    three_paths = MarkovChain(values, [np.full((3, 3), 1 / 3), np.eye(3), np.eye(3)], [1, 0, 0])
    return {"3.1": value_storage(storage, [-4, -3, 0], 201), "3.2": value_storage(storage, three_paths, 201)}


def _plot_examples(examples: dict[str, Valuation]) -> "Figure":
    figure, axes = panels(2, 2, "Convex values and three-region policies (Figures 3.5 and 3.6)", 2.8)
    for value, policy, (name, found) in zip(axes[::2], axes[1::2], examples.items(), strict=True):
        first, levels = Scenarios({"price": found.problem.price.values[0, :1]}), found.by_level.index
        ends = [found.policy.simulate(first, {"level_mwh": level}).states["level_mwh"][0, 1] for level in levels]
        value.plot(found.by_level)
        value.set(title=f"Example {name}: value", xlabel="Starting level")
        policy.plot(levels, ends, ".", ms=3)
        policy.set(title=f"Example {name}: level after the first step", xlabel="Starting level")
    return figure


def _plot_values(values: pd.DataFrame, bands: dict[str, Any]) -> "Figure":
    figure, (total, *axes) = panels(2, 2, "Storing against destroying (Figures 3.7 to 3.12)")
    for name, series in values.items():
        total.plot(series / 1e3, "o-", ms=4, label=str(name).replace("_", " "))
    total.plot([0.01, 0.01, 0.8], [327.511, 242.861, 66.403], "kx", ms=8, label="published")
    total.set(title="Value in a year", xlabel="Round-trip efficiency", ylabel="Thousand dollars")
    total.legend(fontsize="small")
    middles = np.r_[BANDS - 25, BANDS[-1] + 25]
    columns = {"discounted_cash": "Cash, dollars", "sold_mwh": "Sold, MWh", "bought_mwh": "Bought, MWh"}
    for axis, (column, title) in zip(axes, columns.items(), strict=True):
        for n, (name, table) in enumerate(bands.items()):
            axis.bar(middles + 14 * (n - 1), table[column], 14, label=name)
        axis.set(title=title, xlabel="Price, in bands of 50; the end bands are open")
    axes[1].legend(fontsize="small", loc="upper right")
    axes[1].set_ylim(top=1.35 * axes[1].get_ylim()[1])
    return figure
