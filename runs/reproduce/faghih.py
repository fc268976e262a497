"""Faghih, Roozbehani and Dahleh (2013): the value and price elasticity of ramp-limited storage."""

from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...data import MarkovChain
from ...data.description import Array
from ...data.figures import COLOURS, panels
from ...models import Storage
from ...solvers import StoragePolicy, StorageProblem, long_run_bound, price_response, price_thresholds, value_storage
from ..output.report import Report
from ._competitive_ratio import competitive_ratios
from ._real_data import NYC_FILE, find

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHARES = (np.arange(1000) + 0.5) / 1000
PUBLISHED_ELASTICITY = {1: -3.6, 3: -1.2, 8: -0.45}


def run(data: Path | None) -> Report:
    bounds, growth = _bounds(), _growth()
    elasticity, average = _average_elasticity()
    turning, responses = _by_state()
    tables = {"long_run_value": bounds, "elasticity": elasticity}
    notes = [
        "The paper does not say how it discretises prices. Here they are 1,000 equally likely quantiles, scaled to the "
        "stated mean and standard deviation.",
        "Table 1 is inversely proportional to firm demand, so it is taken where the storage's average demand is 0. The "
        "slope is fitted within 10 of that price.",
    ]
    figures = {"value": _plot_value(growth), "response": _plot_response(average, turning, responses)}
    if file := find(data, NYC_FILE) if data else None:
        tables["competitive_ratio"], note, figures["competitive_ratio"] = competitive_ratios(file)
        notes.append(note)
    else:
        notes.append(f"The competitive ratio needs real prices: give --data a folder that holds {NYC_FILE}.")
    gap = (bounds["policy_iteration"] / bounds["closed_form"] - 1).abs().max()
    return Report(
        "Faghih, Roozbehani and Dahleh: ramp-constrained storage",
        f"Policy iteration meets Theorem 2 and Corollary 1 to within a relative {gap + np.finfo(float).eps:.0e}.",
        notes,
        tables,
        {
            "value_by_size": growth,
            "average_response": average,
            "turning_prices": turning,
            "response_by_level": responses,
        },
        figures,
        fields=dict(tables),
    )


def quantiles(shape: str, mean: float, std: float) -> Array:
    points = _SHARES
    if shape == "log-normal":
        points = np.exp(np.sqrt(np.log1p((std / mean) ** 2)) * np.vectorize(NormalDist().inv_cdf)(_SHARES))
    return mean + std * (points - points.mean()) / points.std()


def _stationary(prices: Any, probability: Any, slices: int) -> StoragePolicy:
    chain, storage = MarkovChain.independent(prices, probability, steps=1), Storage(energy_mwh=slices, power_mw=1)
    return StoragePolicy(StorageProblem(storage=storage, price=chain, levels=slices + 1), "stationary")


def _bounds() -> pd.DataFrame:
    """Prices of 0 or 100, and a ramp of 1."""
    rows = []
    for result, mean, slices in [
        *(("Theorem 2", 50, n) for n in (1, 3, 9)),
        *(("Corollary 1", m, 9) for m in (20, 65)),
    ]:
        found = _stationary([0, 100], [1 - mean / 100, mean / 100], slices).long_run_value
        rows.append((result, mean, slices, found, long_run_bound(0, 100, slices, mean=mean)))
    return pd.DataFrame(rows, columns=["result", "mean_price", "slices", "policy_iteration", "closed_form"])


def _growth() -> pd.DataFrame:
    """The value per step over 24 steps, with a ramp of 10 and a mean price of 50."""
    rows = {}
    for shape in ("log-normal", "uniform"):
        for std in (5, 10, 15, 20, 25):
            chain = MarkovChain.independent(quantiles(shape, 50, std), steps=24)
            rows[shape, std] = {
                n: price_thresholds(chain, n, 10, salvage_per_mwh=50).values[0, 0] / 24 for n in range(1, 16)
            }
    return pd.DataFrame(rows).T.rename_axis(["prices", "std"])


def _average_elasticity() -> tuple[pd.DataFrame, pd.DataFrame]:
    chain, prices = MarkovChain.independent(quantiles("log-normal", 52, 22), steps=288), np.arange(16, 111, 2.0)
    curves = []
    for start in range(0, 51, 10):
        storage = Storage(energy_mwh=50, power_mw=10, initial_mwh=start, salvage_per_mwh=52)
        curves.append(price_response(value_storage(storage, chain, 6).policy, prices, 10)["demand_mw"])
    demand = pd.concat(curves, axis=1).mean(axis=1).dropna()
    neutral = np.interp(0, -demand.to_numpy(), demand.index)
    near = demand.loc[neutral - 10 : neutral + 10]
    slope = np.polyfit(near.index, near, 1)[0]
    rows = [(ramps, slope * neutral / (10 * ramps), published) for ramps, published in PUBLISHED_ELASTICITY.items()]
    return pd.DataFrame(rows, columns=["firm_demand_in_ramps", "ours", "published"]), demand.to_frame("demand_mw")


def _by_state() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The endless policy for ten slices, with prices of mean 50 and standard deviation 30."""
    turning, responses = {}, {}
    for shape in ("log-normal", "uniform"):
        policy = _stationary(quantiles(shape, 50, 30), None, 10)
        turning[shape] = policy.marginal_values(0, {"price": 50})
        for level in (0, 5, 9):
            responses[shape, level] = price_response(policy, np.arange(1, 101), 3, level_mwh=level)
    return pd.DataFrame(turning).rename_axis("slice"), pd.concat(responses, names=["prices", "level"])


def _plot_value(growth: pd.DataFrame) -> "Figure":
    figure, (by_step, by_size, by_std) = panels(1, 3, "Thresholds and value (Figures 1 to 3)")
    chain = MarkovChain.independent(quantiles("log-normal", 49, 9), steps=24)
    lines = by_step.plot(price_thresholds(chain, 15, salvage_per_mwh=49).prices)
    for number, each in enumerate(lines):
        each.set(color=lines[0].get_color(), alpha=1 - number / 20)
    by_step.set(title="Thresholds of 15 slices, the first on top", xlabel="Step", ylabel="Price")
    for shape, style in (("log-normal", "-"), ("uniform", "--")):
        for axis in (by_size, by_std):
            axis.set_prop_cycle(color=COLOURS)
        for std, slices in ((5, 1), (15, 3), (25, 15)):
            by_size.plot(growth.loc[shape, std], style, label=f"{shape}, std {std}")
            by_std.plot(growth.loc[shape][slices], style, label=f"{shape}, n = {slices}")
    by_size.set(title="Value per step", xlabel="Capacity in ramps, n", ylim=(0, 250))
    by_std.set(title="Value per step", xlabel="Standard deviation of the price")
    by_size.legend(fontsize="x-small", ncols=2, loc="upper left")
    by_std.legend(fontsize="x-small", ncols=2)
    return figure


def _plot_response(average: pd.DataFrame, turning: pd.DataFrame, responses: pd.DataFrame) -> "Figure":
    figure, (mean, by_level, plane) = panels(1, 3, "Response to the price (Figures 4 to 6)")
    mean.plot(average)
    mean.set(title="Average demand, ramp 10", xlabel="Price")
    for shape, style in (("log-normal", "-"), ("uniform", "--")):
        by_level.set_prop_cycle(color=COLOURS)
        for level in (0, 5, 9):
            demand = responses["demand_mw"].xs((shape, level))
            by_level.step(demand.index, demand + level / 200, style, where="mid", label=f"{shape}, level {level}")
        plane.plot(turning[shape], turning.index + 0.5, "o" + style, label=shape)
    by_level.set(title="Demand by level, ramp 1 (offset to show all)", xlabel="Price")
    by_level.legend(fontsize="x-small")
    plane.set(title="Buy to the left, sell to the right", xlabel="Price", ylabel="Level")
    plane.legend(fontsize="small")
    return figure
