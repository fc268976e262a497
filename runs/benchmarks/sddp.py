"""SDDP on a week of hourly stages with 24 pending contracts, against the affine and look-ahead policies."""

from functools import partial

import numpy as np
import pandas as pd

from ...models import Forward, Storage, Wind
from ...solvers.contracts import AffinePolicy, ContractProblem, LookAheadPolicy
from ...solvers.sddp import sddp
from ..output.report import Report
from ..simulated import simulated_day
from ._measure import Figure, report, timed

WIND_MW = (17, 50, 83)
SPREAD = 0.25
"""How far the real-time price strays from the forward price: about the mean for N.Y.C. in 2019."""


def two_price_market() -> ContractProblem:
    """An imbalance settles at the worse of the forward price and a real-time price that is as often above as below."""
    wind, side = (each.ravel() for each in np.meshgrid(WIND_MW, (1 - SPREAD, 1 + SPREAD)))
    cycle = [
        {"wind": wind, "price": price, "buy": price * np.maximum(side, 1), "sell": price * np.minimum(side, 1)}
        for price in simulated_day(1, seed=0)["day_ahead"][0]
    ]
    return _problem(cycle)


def penal_market() -> ContractProblem:
    """The prices of Figure 2(b) of Rao et al.: a shortfall costs double, and a surplus earns half."""
    return _problem([{"wind": WIND_MW, "price": 80, "buy": 160, "sell": 40}])


def _problem(cycle: list[dict]) -> ContractProblem:
    forward = Forward(
        price="price",
        real_time_buy="buy",
        real_time_sell="sell",
        lag_steps=24,
        discount_per_step=0.99 ** (1 / 6),
        limit_mw=100,
    )
    wind, storage = Wind(available_mw="wind", curtailable=False), Storage(energy_mwh=100, power_mw=50)
    return ContractProblem(wind, storage, forward, cycle)


def run(quick: bool) -> Report:
    steps, count, most = (36, 30, 10) if quick else (168, 300, 600)
    seconds, figures, notes = {}, [], []
    for name, problem, target in (("two-price", two_price_market(), 2), ("penal", penal_market(), None)):
        lattice = problem.lattice(steps)
        iterations = most if target else most // 2
        train = partial(
            sddp, problem.blocks, lattice, seed=0, gap=0.02, time_limit=None, iterations=iterations, paths=30
        )
        seconds[f"{name}: sddp"], result = timed(train)
        figures.append(Figure(f"{name}: gap, %", 100 * result.gap, most=None if quick else target))
        low, high = result.interval
        notes.append(
            f"{name}: after {result.iterations} iterations the bound is {result.bound:,.0f} and the policy is worth "
            f"{result.value:,.0f} (95% interval {low:,.0f} to {high:,.0f})."
        )
        tuning, paths = lattice.sample(count, seed=1), lattice.sample(count, seed=2)
        ours = result.policy.simulate(paths).profit
        for rival, kind in (("affine", AffinePolicy), ("look-ahead", LookAheadPolicy)):
            seconds[f"{name}: tuning {rival}"], policy = timed(partial(kind.tuned, problem, tuning))
            margin, half_width = _margin(ours, policy.simulate(paths).profit)
            figures.append(Figure(f"{name}: margin over {rival}, %", margin))
            figures.append(Figure(f"{name}: margin over {rival}, 95% half-width, %", half_width))
    notes.append(
        f"Simulated wind and prices over {steps} hours, with a lag of 24. The gap runs from the bound to the low end "
        f"of the interval. Margins are on {count} common paths; the rivals' weights were tuned on {count} others. "
        f"In the two-price market, real time strays {SPREAD:.0%} from the forward price. In the penal one, a "
        "shortfall costs double and a surplus earns half."
    )
    return report("SDDP with 24 pending contracts", seconds, figures, notes)


def _margin(ours: pd.Series, theirs: pd.Series) -> tuple[float, float]:
    from scipy.special import stdtrit

    gain = 100 * (ours - theirs).to_numpy() / theirs.to_numpy().mean()
    return float(gain.mean()), float(stdtrit(len(gain) - 1, 0.975) * gain.std(ddof=1) / np.sqrt(len(gain)))
