"""Zhou (2012), chapter 2: a wind farm with storage behind a lossy line, under seven policies."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data import MarkovChain, SeasonalWindSpeed
from ...data.figures import COLOURS, panels
from ...data.markov.lattice import moment_matched
from ...models import Grid, Storage, Wind
from ...solvers import StoragePolicy, StorageProblem, Valuation, evaluate_policy, storage_benefits, value_storage
from ..output.progress import progress
from ..output.report import Report
from ._zhou import PRICE_NOTE, beside, line, steps_from_2005, ten_hour_battery, wind_farm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LINES_MW, ENERGIES_MWH, CENTRE = (80, 100, 120, 140, 160, 180), (200, 400, 600, 800, 1000, 1200), (120, 600)
SOURCES = ["less_curtailment", "time_shifting", "arbitrage"]
PUBLISHED_SHARES = {
    "triple_threshold": "about 99",
    "dual_threshold_buying": "97 to 97.5",
    "dual_threshold": "95 to 96.4",
    "two_period": "90.5 to 95",
    "rolling_horizon": "89 to 93",
    "naive": "83 to 91",
}
PUBLISHED_GAINS = {
    "gain at 120 MW": 33.5,
    "  from less curtailment": 17,
    "  from time-shifting": 12,
    "  from arbitrage": 4.5,
    "curtailment avoided": 87,
    "more energy sold": 26,
    "  of it wind": 14,
    "gain at 180 MW": 21,
    "capacity factor": 32,
}


def run(data: Path | None, steps: int = 744, levels: int = 301) -> Report:
    base = wind_farm(steps, levels)
    sizes = sorted({(mw, CENTRE[1]) for mw in LINES_MW} | {(CENTRE[0], mwh) for mwh in ENERGIES_MWH})
    readings, rows = _other_winds(steps), {}
    with progress("Sizes") as advance:
        for done, (mw, mwh) in enumerate(sizes):
            advance(done, len(sizes))
            rows[mw, mwh] = _case(
                base.replace(storage=ten_hour_battery(mwh), grid=line(mw)), every_rule=mwh == CENTRE[1]
            )
        advance(len(sizes), len(sizes))
    cases = pd.DataFrame(rows).T.rename_axis(["line_mw", "energy_mwh"])
    by_line = cases.xs(CENTRE[1], level="energy_mwh")
    shares = 100 * by_line[list(PUBLISHED_SHARES)].div(by_line["optimal"], axis=0)

    gains = {"published": pd.Series(PUBLISHED_GAINS), "ours": _gains(by_line.loc[120], by_line.loc[180], steps)}
    with progress("Other readings of the wind") as advance:
        for done, (name, chain) in enumerate(readings.items(), 1):
            narrow, wide = (
                storage_benefits(base.replace(wind_chain=chain, grid=line(mw)), "triple_threshold") for mw in (120, 180)
            )
            gains[name] = _gains(narrow, wide, steps)
            advance(done, len(readings))
    tables = {
        "example_2_1": _example(),
        "percent_of_optimum": shares.T.add_suffix("_mw").assign(published=PUBLISHED_SHARES).rename_axis("policy"),
        "value_of_storage_pct": pd.DataFrame(gains).rename_axis("figure"),
        "values": cases[["value_without", "optimal", "triple_threshold", *SOURCES]],
    }
    return Report(
        "Zhou, chapter 2: wind, storage and transmission",
        f"With 600 MWh and a line of 120 MW, storage adds {gains['ours'].iloc[0]:.1f}% (published: 33.5%), and the "
        f"triple-threshold policy earns {shares.loc[120, 'triple_threshold']:.1f}% of the optimum (about 99%).",
        [
            PRICE_NOTE,
            f"Values are dollars over {steps} hours, on {levels} levels. The line's efficiency is 0.97.",
            "Wind is simulated on whole m/s, matching the mean and variance of its process, from 8 m/s in January.",
            "yearly_mean_wind leaves out the yearly wave, since the thesis names no month and quotes a capacity factor "
            "of 32%. literal_grid puts the deviation itself on 0 to 25 m/s, as section 2.7.3 is written.",
        ],
        tables,
        {"cases": cases},
        {"policies": _policies(shares, cases), "value_of_storage": _sources(cases, steps)},
        fields=dict(tables),
    )


def _case(problem: StorageProblem, every_rule: bool) -> pd.Series:
    found = storage_benefits(problem, "triple_threshold")
    found["optimal"], found["triple_threshold"] = Valuation.of(problem).value, found["value_with"]
    found["naive"] = found["value_without"] + found["less_curtailment"]
    found["dual_threshold"] = found["naive"] + found["time_shifting"]
    for rule in ("dual_threshold_buying", "two_period", "rolling_horizon") if every_rule else ():
        found[rule] = evaluate_policy(StoragePolicy(problem, rule)).value
    return found


def _other_winds(steps: int) -> dict[str, MarkovChain]:
    process, times, speeds = SeasonalWindSpeed.preset("nyc"), steps_from_2005(steps), np.arange(26.0)
    level = process.replace(season=process.season.replace(yearly=0))
    moves = moment_matched(speeds, process.persistence * speeds, process.noise_ms**2)
    literal = MarkovChain(process.season.at(times, 1)[:, None] + speeds, moves, speeds == 0, times=times)
    return {"yearly_mean_wind": MarkovChain.wind_grid(level, times), "literal_grid": literal}


def _gains(narrow: pd.Series, wide: pd.Series, steps: int) -> pd.Series:
    """The figures of `PUBLISHED_GAINS`, from the benefits behind lines of 120 and 180 MW."""
    parts, sold = narrow[SOURCES] / narrow["value_without"], narrow["sold_mwh_without"]
    shares = [
        parts.sum(),
        *parts,
        1 - narrow["curtailed_mwh_with"] / narrow["curtailed_mwh_without"],
        narrow["sold_mwh_with"] / sold - 1,
        (narrow["sold_mwh_with"] - narrow["bought_mwh_with"]) / sold - 1,
        wide["value_with"] / wide["value_without"] - 1,
        (sold / line(120).efficiency + narrow["curtailed_mwh_without"]) / (180 * steps),
    ]
    return 100 * pd.Series(shares, list(PUBLISHED_GAINS))


def _example() -> pd.DataFrame:
    valuation = value_storage(
        Storage(energy_mwh=1, charge_mw=1, discharge_mw=0.5, discharge_efficiency=0.5),
        [0.25, 0.3, 3, 0.5],
        wind=Wind(available_mw=[0.1, 0.2, 0.1, 0.2]),
        grid=Grid(efficiency=0.8, export_limit_mw=0.8 * 0.3, import_limit_mw=0.3),
    )
    found = valuation.policy.thresholds(0, {"price": 0.25})
    return beside({name: pair for name, *pair in zip(found, found.values(), (0.2, 0.6, 0.8), strict=True)})


def _policies(shares: pd.DataFrame, cases: pd.DataFrame) -> "Figure":
    figure, (left, right) = panels(1, 2, "Heuristics as a percentage of the optimum (Figures 2.7 and 2.8)", 4)
    for rule, values in shares.items():
        left.plot(values, "o-", label=str(rule).replace("_", " "))
    left.set(title="600 MWh", xlabel="Line, MW", ylabel="Percent")
    left.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3, fontsize="small", frameon=False)
    by_energy = cases.xs(CENTRE[0], level="line_mw")
    right.plot(100 * by_energy["triple_threshold"] / by_energy["optimal"], "o-")
    right.set(title="Triple threshold, 120 MW", xlabel="Storage, MWh")
    return figure


def _sources(cases: pd.DataFrame, steps: int) -> "Figure":
    figure, axes = panels(2, 2, "What storage adds under the triple-threshold policy (Figures 2.9 to 2.11)")
    cuts = ("Line, MW", "600 MWh", cases.xs(600, level=1)), ("Storage, MWh", "120 MW", cases.xs(120, level=0))
    for money, energy, (label, title, cut) in zip(axes[:2], axes[2:], cuts, strict=True):
        parts = 100 * cut[SOURCES].div(cut["value_without"], axis=0)
        money.plot(parts, "o-", label=[name.replace("_", " ") for name in SOURCES])
        money.plot(parts.sum(axis=1), "ko-", label="in all")
        money.set(title=title, ylabel="Gain in value, percent")
        for case, style in (("with", "-"), ("without", "--")):
            sold = cut[f"sold_mwh_{case}"]
            flows = {"sold": sold, "curtailed": cut[f"curtailed_mwh_{case}"]}
            flows |= {"wind sold": sold - cut["bought_mwh_with"]} if case == "with" else {}
            energy.set_prop_cycle(color=COLOURS)
            for name, flow in flows.items():
                energy.plot(flow / steps, style, label=f"{name}, {case} storage")
        energy.set(xlabel=label, ylabel="MWh per hour")
    axes[0].legend(fontsize="small")
    axes[3].legend(fontsize="small")
    return figure
