"""Zhou (2012), chapter 4: three batteries over twenty years, with and without fade and rate-dependent efficiency."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data import MarkovChain
from ...data.figures import panels
from ...models.battery import Battery
from ...solvers import Valuation, evaluate_policy
from ...solvers.dp.problem import YEAR_HOURS
from ..output.progress import progress
from ..output.report import Report
from ._zhou import PRICE_NOTE, one_battery, prices

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = {"lead_acid": "Lead acid", "lithium_ion": "Lithium-ion", "ahi": "AHI"}
IGNORED = {"fade": {"fade": None}, "rate": {"rate": None}, "both": {"fade": None, "rate": None}}
_COST_FALL_PER_YEAR = 0.04

PUBLISHED_VALUE = {"lead_acid": 88_000, "lithium_ion": 390_000, "ahi": 397_000}
# Percent lost by operating as if ideal, and percent added by valuing as if ideal. "More than 99%" kept is shown as 1.
PUBLISHED_EFFECTS = {
    "fade": {"lead_acid": (66, 135), "lithium_ion": (54, 119), "ahi": (17, 37)},
    "rate": {"lead_acid": (7, 4), "lithium_ion": (1, 6), "ahi": (9, 14)},
    "both": {"lead_acid": (81, 223), "lithium_ion": (65, 156), "ahi": (47, 80)},
}


@dataclass
class Cases:
    """One battery's values. The dictionaries go by what is ignored."""

    actual: float
    operated_as_ideal: dict[str, float]
    ideal: dict[str, float]
    after_disposal: float
    with_resale: float
    years: pd.DataFrame


def run(data: Path | None, steps: int = 20 * YEAR_HOURS) -> Report:
    price = prices(steps)
    return report({name: solve_cases(name, price) for name in NAMES}, steps)


def solve_cases(name: str, price: MarkovChain) -> Cases:
    battery = Battery.preset(name)
    problem, careless, ideal, years = one_battery(battery, price), {}, {}, {}
    with progress(f"{NAMES[name]}: actual") as advance:
        actual = Valuation.of(problem, progress=advance)
        years["nothing"] = actual.expectation(progress=advance).by_year
    for ignored, changes in IGNORED.items():
        with progress(f"{NAMES[name]}: ignoring {ignored}") as advance:
            imagined = Valuation.of(one_battery(battery.replace(**changes), price), progress=advance)
            result = evaluate_policy(imagined.policy, problem, clip=True, progress=advance)
        ideal[ignored], careless[ignored], years[ignored] = imagined.value, result.value, result.by_year
    with progress(f"{NAMES[name]}: resale") as advance:
        resale = battery.cost_per_mwh * (1 - _COST_FALL_PER_YEAR) ** (price.steps / YEAR_HOURS)
        resold = Valuation.of(problem.replace(resale_per_mwh=resale), progress=advance).value
    disposed = actual.value - battery.disposal_per_mwh * problem.discount**price.steps
    flows = pd.concat(years, names=["ignored"])[["sold_mwh", "cash", "capacity_mwh"]]
    return Cases(actual.value, careless, ideal, disposed, resold, flows)


def report(cases: dict[str, Cases], steps: int) -> Report:
    values, effects = [], []
    for name, case in cases.items():
        cost = Battery.preset(name).cost_per_mwh
        values.append(
            {
                "battery": name,
                "value": case.actual,
                "published_value": float(PUBLISHED_VALUE[name]),
                "capital_cost": cost,
                "profit": case.actual - cost,
                "profit_after_disposal": case.after_disposal - cost,
                "profit_with_resale": case.with_resale - cost,
            }
        )
        for ignored in IGNORED:
            lost, added = PUBLISHED_EFFECTS[ignored][name]
            effects.append(
                {
                    "ignored": ignored,
                    "battery": name,
                    "operated_as_ideal": case.operated_as_ideal[ignored],
                    "lost_pct": 100 * (1 - case.operated_as_ideal[ignored] / case.actual),
                    "published_lost_pct": lost,
                    "ideal": case.ideal[ignored],
                    "overvalued_pct": 100 * (case.ideal[ignored] / case.actual - 1),
                    "published_overvalued_pct": added,
                }
            )
    tables = {"values": pd.DataFrame(values), "ignoring": pd.DataFrame(effects)}
    years = pd.concat({name: case.years for name, case in cases.items()}, names=["battery"])
    paying = [NAMES[row["battery"]] for row in values if row["profit"] > 0]
    return Report(
        "Zhou, chapter 4: battery fade and efficiency",
        f"Over {steps:,} hours, these repay their capital cost: {', '.join(paying) or 'none'} (published: AHI alone).",
        [
            PRICE_NOTE,
            "Values are dollars for 1 MWh, on 21 levels and 21 capacities, interpolated between capacities.",
            "The voltage curves appear only in figures, so the voltage is nominal. Efficiency is at most 1.",
            "Equation (4.5) is read as percent of capacity per discharging hour, with appendix C.2's ampere-hours for "
            "a capacity of 1.",
            "Capital costs are those of Table 4.4. Resale is the remaining capacity at a cost that falls 4% a year.",
        ],
        tables,
        {"years": years},
        {"values": _bars(cases), "years": _lines(cases)},
        fields=dict(tables),
    )


def _bars(cases: dict[str, Cases]) -> "Figure":
    figure, axes = panels(1, 3, "The value of 1 MWh when a law is ignored (Figures 4.5, 4.8 and 4.9)")
    place = np.arange(len(cases))
    for axis, ignored in zip(axes, IGNORED, strict=True):
        ours = [(case.actual, case.operated_as_ideal[ignored], case.ideal[ignored]) for case in cases.values()]
        lost, added = np.transpose([PUBLISHED_EFFECTS[ignored][name] for name in cases]) / 100
        published = np.array([PUBLISHED_VALUE[name] for name in cases]) * np.array([1 + 0 * lost, 1 - lost, 1 + added])
        for n, label in enumerate(("Actual", "Actual, operated as ideal", "Ideal")):
            axis.bar(place + 0.27 * (n - 1), [row[n] / 1e3 for row in ours], 0.25, label=label)
            axis.plot(place + 0.27 * (n - 1), published[n] / 1e3, "k_", ms=16, label="Published" if n == 2 else None)
        axis.set(title=f"Ignoring {ignored}", xticks=place, xticklabels=[NAMES[name] for name in cases])
    axes[0].set_ylabel("Thousand dollars")
    axes[0].legend(fontsize="small")
    return figure


def _lines(cases: dict[str, Cases]) -> "Figure":
    figure, axes = panels(3, 3, "Expected results by year, by what the operator ignores (Figures 4.7, 4.10, 4.11)", 2.6)
    columns = {"sold_mwh": "Sold, MWh", "cash": "Cash, dollars", "capacity_mwh": "Capacity, MWh"}
    for row, (name, case) in enumerate(cases.items()):
        for axis, (column, label) in zip(axes[3 * row :], columns.items(), strict=False):
            for ignored in ("nothing", *IGNORED):
                axis.plot(case.years.loc[ignored, column], label=ignored.capitalize())
            axis.set(title=f"{NAMES[name]}: {label}", xlabel="Year" if row == 2 else "")
            axis.locator_params(axis="x", integer=True)
    axes[0].legend(fontsize="small")
    return figure
