"""The linear-quadratic stand-in for the contract problem, (18)-(21) of Rao et al., and its periodic Riccati equations.

Vectors hold the state [wind_mw, level_mwh, pending_mw..., 1] and then the action [next level_mwh, contract_mw].
"""

from typing import NamedTuple

import numpy as np

from ...data import SolveError
from ...data.description import Array
from .problem import ContractProblem

_MOST_SWEEPS = 200_000


class Regulator(NamedTuple):
    """Each field has one entry per phase."""

    cost: Array
    """The step's cost, as a quadratic form in the state and action."""
    motion: Array
    """From the state and action to the expected next state."""
    value: Array
    """The discounted cost from the step on, as a quadratic form in the state."""
    gain: Array
    """From the state to the best action: (17)."""


def regulator(problem: ContractProblem, battery_weight: float) -> Regulator:
    period, discount, size = problem.period, problem.forward.discount_per_step, problem.forward.lag_steps + 3
    means = np.array([np.array(seen) @ p for seen, p in zip(problem.outcomes, problem.probability, strict=True)])
    variance = [
        p @ (seen.wind_mw - p @ seen.wind_mw) ** 2
        for seen, p in zip(problem.outcomes, problem.probability, strict=True)
    ]
    cost = np.array([_cost(problem, mean, float(np.mean(variance)), battery_weight) for mean in means])
    motion = np.zeros((period, size, size + 2))
    motion[:, 0, size - 1] = np.roll(means[:, 0], -1)
    motion[:, np.arange(1, size), [size, *range(3, size - 1), size + 1, size - 1]] = 1

    value, gain = np.tile(np.eye(size), (period, 1, 1)), np.empty((period, 2, size))
    for _ in range(_MOST_SWEEPS):
        before = value[0].copy()
        for phase in reversed(range(period)):
            following = value[after := (phase + 1) % period]
            total = cost[phase] + discount * motion[phase].T @ following @ motion[phase]
            total[size - 1, size - 1] += discount * following[0, 0] * variance[after]
            gain[phase] = -np.linalg.solve(total[size:, size:], total[size:, :size])
            best = total[:size, :size] + total[:size, size:] @ gain[phase]
            value[phase] = (best + best.T) / 2
        change = value[0] - before
        if np.abs(change).max() <= 1e-13 * np.abs(value[0]).max():
            return Regulator(cost, motion, value, gain)
        # The constant term affects no other, and its changes shrink geometrically: add them all at once.
        value[0, -1, -1] += change[-1, -1] * discount**period / (1 - discount**period)
    raise SolveError("the Riccati equations did not settle; lower discount_per_step")


def _cost(problem: ContractProblem, mean: Array, variance: float, battery_weight: float) -> Array:
    """The paper leaves its fit open. This one takes the least-squares parabola for each true cost.

    The forward cost is linear, so it is its own fit. The real-time cost is fitted for a normal imbalance with the
    wind's variance. At either end of the store, the penalty's slope is `battery_weight` times half the price spread.
    """
    hours, storage, (wind_mw, price, buy, sell) = problem.step_hours, problem.storage, mean
    wind, level, due, *_, one, following, contract = np.eye(problem.forward.lag_steps + 5)
    bought = following - level - hours * (wind - due)
    off_centre = following - (storage.min_mwh + storage.energy_mwh) / 2 * one
    # The floors keep the problem strictly convex where wind is certain, prices have no spread or there is no store.
    spread_mwh = hours * max(np.sqrt(variance), 0.01 * wind_mw, 1e-3)
    half_spread = max((buy - sell) / 2, 1e-3 * abs(price), 1e-6)
    room_mwh = max(storage.energy_mwh - storage.min_mwh, 1e-4 * spread_mwh)
    linear = (buy + sell) / 2 * bought - hours * price * contract
    return (
        half_spread / (spread_mwh * np.sqrt(2 * np.pi)) * np.outer(bought, bought)
        + battery_weight * half_spread / room_mwh * np.outer(off_centre, off_centre)
        + (np.outer(linear, one) + np.outer(one, linear)) / 2
    )
