"""Moazeni, Powell and Hajimiragha: myopic, risk-neutral and mean-CVaR storage plans (Tables I, VII; Figures 5-7)."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data import AutoregressiveLoad, JumpDiffusionPrice, Scenarios, SquaredWindSpeed
from ...data.description import Array
from ...data.figures import BLUE, GREY, ORANGE, RED, panels
from ...models import Block, CVaR, Flows, Load, PowerCurve, Spot, Storage, Wind, settle, two_stage
from ...solvers import Solution, solve
from ..output.progress import progress
from ..output.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WEEK = pd.date_range("2007-01-01", periods=168, freq="h", tz="America/New_York")
# Table VI limits the change in level to 200 MWh up and 250 MWh down; `Storage` takes limits on the grid side.
STORE = Storage(
    energy_mwh=900,
    min_mwh=100,
    charge_mw=200 / 0.75,
    discharge_mw=250 * 0.9,
    charge_efficiency=0.75,
    discharge_efficiency=0.9,
)
_PUBLISHED_MEAN = {"risk_neutral": 15_458_318.42, "myopic": 15_530_033.15}
_PUBLISHED_VAR = pd.DataFrame(
    {
        "risk_neutral": [
            17_659_736.25,
            18_241_611.01,
            19_049_807.51,
            20_000_727.86,
            21_877_231.73,
            25_336_499.63,
            30_041_183.60,
        ],
        "myopic": [
            17_715_420.01,
            18_291_168.95,
            19_100_810.54,
            20_137_750.95,
            21_815_224.10,
            25_496_654.67,
            30_118_873.21,
        ],
    },
    [0.75, 0.8, 0.85, 0.9, 0.95, 0.99, 0.999],
)
_PUBLISHED_CVAR = pd.DataFrame(
    [
        (15_483_053.51, 21_216_461.07, 21_529_402.82, 21_576_631.39),
        (15_522_149.73, 21_521_120.95, 22_546_664.41, 22_593_562.81),
        (15_591_503.39, 23_782_833.07, 26_158_851.56, 26_290_658.08),
        (15_625_009.39, 30_946_785.70, 35_127_905.09, 35_288_053.30),
    ],
    [0.85, 0.9, 0.95, 0.999],
    ["risk_averse_mean", "risk_averse", "risk_neutral", "myopic"],
)
_FIGURE_WEIGHT = 50 / 51
_FIGURE_CONFIDENCES = (0.85, 0.9, 0.99, 0.999)
_FIGURE_FEES = (1.0, 3.0, 6.0)
_WIND_SEED, _PLANNING_SEED, _SCORING_SEED = range(3)


def plant(fee: float = 0.0, store: Storage = STORE) -> list[Block]:
    """A quarter of the expected load, and the mean output of 50 turbines on 50 paths. `fee` is the paper's alpha GS."""
    speed = SquaredWindSpeed.preset("nyiso").sample(WEEK, 50, seed=_WIND_SEED)
    # The paper disregards the cut-out speed.
    curve = PowerCurve.preset("cubic-4").replace(cut_out_ms=speed.max())
    return [
        store,
        Wind(available_mw=50 * curve(speed).mean(axis=0), curtailable=False),
        Load(demand_mw=0.25 * AutoregressiveLoad.preset("nyiso").mean(WEEK)),
        Flows(grid_to_storage_fee=fee),
        Spot(price="price", decide="ahead"),
    ]


def plan(prices: Array, risk: CVaR | None = None, fee: float = 0.0) -> Solution:
    return solve(two_stage(plant(fee), Scenarios({"price": prices}), risk))


def myopic() -> Solution:
    """The paper's myopic policy empties the store and leaves it so. This store starts at its least level."""
    idle = STORE.replace(charge_mw=0)
    return solve(two_stage(plant(store=idle), Scenarios({"price": JumpDiffusionPrice.preset("nyiso").seasonal(WEEK)})))


def cost(solution: Solution, prices: Array) -> Array:
    """What a plan costs on each path."""
    return -settle(solution.program.blocks, Scenarios({"price": prices}), solution.decisions).profit.to_numpy()


def seasonal_saving() -> float:
    """What the best plan saves against the myopic one, on the seasonal prices alone."""
    return plan(JumpDiffusionPrice.preset("nyiso").seasonal(WEEK)).objective - myopic().objective


def run(data: Path | None, count: int = 20_000) -> Report:
    process = JumpDiffusionPrice.preset("nyiso")
    paths, fresh = (process.sample(WEEK, count, seed=seed) for seed in (_PLANNING_SEED, _SCORING_SEED))
    expected = process.mean(WEEK)
    asked = [(confidence, 1.0, 0.0) for confidence in _PUBLISHED_CVAR.index]
    asked += [(confidence, _FIGURE_WEIGHT, 0.0) for confidence in _FIGURE_CONFIDENCES]
    asked += [(0.9, _FIGURE_WEIGHT, fee) for fee in _FIGURE_FEES]
    averse = {}
    with progress("Risk-averse plans") as advance:
        for confidence, weight, fee in asked:
            averse[confidence, weight, fee] = plan(paths, CVaR(confidence=confidence, weight=weight), fee)
            advance(len(averse), len(asked))
    neutral, idle = {fee: plan(expected, fee=fee) for fee in (0.0, *_FIGURE_FEES)}, myopic()
    costs = {"risk_neutral": cost(neutral[0.0], fresh), "myopic": cost(idle, fresh)}
    averse_costs = {confidence: cost(averse[confidence, 1.0, 0.0], fresh) for confidence in _PUBLISHED_CVAR.index}
    saving, published = seasonal_saving(), _PUBLISHED_MEAN["myopic"] - _PUBLISHED_MEAN["risk_neutral"]
    means = [
        *((f"{policy} cost", costs[policy].mean(), mean) for policy, mean in _PUBLISHED_MEAN.items()),
        ("saving on fresh paths", (costs["myopic"] - costs["risk_neutral"]).mean(), published),
        ("saving on seasonal prices", saving, published),
    ]
    tables = {
        "mean_costs": pd.DataFrame(means, columns=["figure", "ours", "published"]).set_index("figure"),
        "table_1": _table_1(costs),
        "table_7": _table_7(costs, averse_costs),
        "readings_of_table_5": _readings(process, neutral[0.0], costs["risk_neutral"]),
    }
    by_confidence = {f"confidence {c:g}": (averse[c, _FIGURE_WEIGHT, 0.0], neutral[0.0]) for c in _FIGURE_CONFIDENCES}
    by_fee = {f"fee {fee:g} per MWh": (averse[0.9, _FIGURE_WEIGHT, fee], neutral[fee]) for fee in _FIGURE_FEES}
    levels = {"risk neutral": _level(neutral[0.0]), "myopic": _level(idle)}
    levels |= {f"risk averse, {label}": _level(pair[0]) for label, pair in (by_confidence | by_fee).items()}
    levels |= {f"risk neutral, {label}": _level(pair[1]) for label, pair in by_fee.items()}
    return Report(
        "Moazeni, Powell and Hajimiragha (2015)",
        f"On seasonal prices the best plan saves ${saving:,.0f} against the myopic one (published: ${published:,.0f}).",
        [
            f"Plans are made on {count:,} simulated price paths, and scored on {count:,} others.",
            *process.notes[1:],
            "Total costs are not reproduced, and Table VII disagrees with Table I: compare shapes and orderings.",
            *([] if data is None else ["This experiment uses published parameters only, so --data was not read."]),
        ],
        tables,
        {"storage_levels": pd.DataFrame(levels).rename_axis("hour")},
        {
            "figure_5": _figure_5(neutral[0.0], idle, expected),
            "figure_6": _compare("Storage levels by confidence level (Figure 6)", by_confidence),
            "figure_7": _compare(
                "Storage levels by fee on charging from the grid, at confidence 0.9 (Figure 7)", by_fee
            ),
        },
        {"seasonal_saving": saving, **tables},
    )


def _tail(costs: Array, confidence: float) -> tuple[float, float]:
    """VaR and CVaR of cost."""
    risk, equal = CVaR(confidence=confidence), np.full(len(costs), 1 / len(costs))
    return -risk.var(-costs, equal), -risk.cvar(-costs, equal)


def _above(value: float, base: float) -> float:
    return 100 * (value / base - 1)


def _table_1(costs: dict[str, Array]) -> pd.DataFrame:
    rows = []
    for policy, published in _PUBLISHED_VAR.items():
        for confidence, theirs in published.items():
            var = _tail(costs[policy], confidence)[0]
            excess = _above(var, costs[policy].mean()), _above(theirs, _PUBLISHED_MEAN[policy])
            rows.append((policy, _percent(confidence), var, theirs, *excess))
    columns = ["policy", "confidence", "var", "published_var", "percent_above_mean", "published_percent"]
    return pd.DataFrame(rows, columns=columns)


def _table_7(costs: dict[str, Array], averse_costs: dict[float, Array]) -> pd.DataFrame:
    rows = []
    for confidence, theirs in _PUBLISHED_CVAR.iterrows():
        policies = {"risk_averse": averse_costs[confidence], **costs}
        means = {"risk_averse": theirs["risk_averse_mean"], **_PUBLISHED_MEAN}
        least = _tail(policies["risk_averse"], confidence)[1]
        for policy, paths in policies.items():
            cvar = _tail(paths, confidence)[1]
            rows.append(
                {
                    "confidence": _percent(confidence),
                    "policy": policy,
                    "mean": paths.mean(),
                    "mean_percent_above_neutral": _above(paths.mean(), costs["risk_neutral"].mean()),
                    "published_mean_percent": _above(means[policy], means["risk_neutral"]),
                    "cvar": cvar,
                    "published_cvar": theirs[policy],
                    "cvar_percent_above_averse": _above(cvar, least),
                    "published_cvar_percent": _above(theirs[policy], theirs["risk_averse"]),
                }
            )
    return pd.DataFrame(rows)


def _percent(confidence: float) -> str:
    return f"{100 * confidence:g}%"


def _readings(process: JumpDiffusionPrice, neutral: Solution, ours: Array) -> pd.DataFrame:
    """How far the 95% VaR lies above the mean cost if Table V is read in other units."""
    costs = {"preset: an hour is 1/365 of the unit; jumps per hour; shocks are shares of the price": ours}
    for unit, hours in (("hour", 1), ("day", 24), ("year", 8760)):
        rates = {
            "reversion_per_hour": 37.48 / hours,
            "volatility": 2.08 / math.sqrt(hours),
            "jumps_per_hour": 0.27 / hours,
        }
        for shocks, proportional in (("in $/MWh", False), ("shares of the price", True)):
            paths = process.replace(**rates, proportional=proportional).sample(WEEK, len(ours), seed=_SCORING_SEED)
            costs[f"all per {unit}; shocks are {shocks}"] = cost(neutral, paths)
    excess = {reading: _above(_tail(paths, 0.95)[0], paths.mean()) for reading, paths in costs.items()}
    excess["published"] = _above(_PUBLISHED_VAR["risk_neutral"][0.95], _PUBLISHED_MEAN["risk_neutral"])
    return pd.Series(excess).rename_axis("reading").to_frame("var_95_percent_above_mean")


def _level(solution: Solution) -> Array:
    """As a share of the paper's 1,000 MWh."""
    return np.append(STORE.start_mwh, solution.schedule["storage.level_mwh"]) / 1000


def _figure_5(neutral: Solution, idle: Solution, expected: Array) -> "Figure":
    figure, (price, level) = panels(2, 1, "Expected price and storage levels (Figure 5)", height=2.4)
    price.stairs(expected, baseline=None, color=ORANGE)
    price.set(ylabel=r"\$/MWh")
    level.plot(_level(neutral), color=BLUE, label="risk neutral")
    level.plot(_level(idle), color=GREY, label="myopic")
    level.set(xlabel="hour", ylabel="share of capacity", ylim=(0, 1.15))
    level.legend(frameon=False, ncols=2, loc="upper right")
    return figure


def _compare(title: str, pairs: dict[str, tuple[Solution, Solution]]) -> "Figure":
    figure, axes = panels(len(pairs), 1, title, height=2.0)
    for axis, (label, (averse, neutral)) in zip(axes, pairs.items(), strict=True):
        axis.plot(_level(neutral), ":", color=BLUE, label="risk neutral")
        axis.plot(_level(averse), color=RED, label="risk averse")
        axis.set(title=label, ylabel="share of capacity", ylim=(0, 1))
    axes[-1].set(xlabel="hour")
    figure.legend(*axes[0].get_legend_handles_labels(), frameon=False, ncols=2, loc="outside lower center")
    return figure
