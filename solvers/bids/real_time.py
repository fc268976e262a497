"""A real-time bid from the marginal value of stored energy."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ...data import InfeasibleError, InputError, UnsupportedError
from ...data.description import Array, finite_array, whole_number
from ...models.battery.dynamics import StorageDynamics
from ..dp import StoragePolicy
from ..dp.problem import STORAGE_IN_DP
from ..dp.site import SNAP
from ..engine import Engine
from .curves import BidCurves

REAL_TIME_BIDS = Engine(
    "Real-time bids", "real-time bids", [STORAGE_IN_DP], "they are for a store alone, so leave it out"
)

_SAME_QUANTITY = 1e-7
"""Moves that differ by less than this share of their whole range are one."""
_SAME_PRICE = 1e-11
"""Prices are slopes of the value. They are equal if, over all the moves, they differ by this share of the value."""


def real_time_bids(
    policy: StoragePolicy, step: int, observation: Mapping[str, Any], level_mwh: float, steps: int | None = None
) -> BidCurves:
    """The curve for one step of a policy.

    A MWh whose marginal value is v is bought below `charge_efficiency * v`, and sold above `v / discharge_efficiency +
    wear`. Where marginal values do not fall with the level, the curve is still the best move at every price.

    Args:
        policy: Gives the marginal values.
        step: The step, counted from 0.
        observation: As for `policy.act`. It sets what is expected of later prices, so give the price that is expected
            now.
        level_mwh: The store's level, in MWh.
        steps: The most quantities in the curve; those whose removal costs least are left out. By default all are kept.
    """
    if not isinstance(policy, StoragePolicy):
        raise InputError(f"policy must be a StoragePolicy, as from value_storage, not {type(policy).__name__}")
    problem, store, hours = policy.problem, policy.problem.storage, policy.step_hours
    REAL_TIME_BIDS.check([store, problem.wind, problem.grid])
    if problem.dynamics.has_laws:
        raise UnsupportedError(f"real-time bids cannot take a fade or rate law; {REAL_TIME_BIDS.cure}")
    level = float(finite_array(level_mwh, "level_mwh", ()))
    if not store.min_mwh <= level <= store.energy_mwh:
        raise InputError(f"level_mwh must be between {store.min_mwh:g} and {store.energy_mwh:g}, not {level:g}")
    moves = possible_moves(StorageDynamics.of(store, hours), *policy.value_function(step, observation), level)
    index = problem.price.index[step : step + 1] if policy.steps else pd.Index([step], name="step")
    return best_curve(*moves, hours, None if steps is None else whole_number(steps, "steps"), index)


def possible_moves(dynamics: StorageDynamics, levels: Array, values: Array, level: float) -> tuple[Array, Array]:
    """The MWh that one step can sell, in rising order, and the worth of the level that each leaves, less its wear."""
    if not (feasible := np.isfinite(values)).all():
        levels, values = levels[feasible], values[feasible]
    sold_mwh, targets, wear = _moves(dynamics, levels.tobytes(), float(level))
    return sold_mwh, np.interp(targets, levels, values) - wear


@lru_cache(maxsize=4096)
def _moves(dynamics: StorageDynamics, grid: bytes, level: float) -> tuple[Array, Array, Array]:
    """What each sells, where it leads, and its wear. A store that trades for months keeps meeting the same levels."""
    levels = np.frombuffer(grid)
    lowest, highest = dynamics.reach(level)
    lowest, highest = max(lowest, levels.min(initial=np.inf)), min(highest, levels.max(initial=-np.inf))
    if lowest > highest + SNAP * dynamics.energy_mwh:
        raise InfeasibleError(f"no action is feasible from level_mwh {level:g}")
    between = levels[(lowest < levels) & (levels < highest)].tolist()
    ends = (min(max(level, lowest), highest) for level in (dynamics.idle_level(level), lowest, highest))
    targets = np.array(sorted({*between, *ends}, reverse=True))
    intake = dynamics.intake_between(level, targets)
    return -dynamics.step_hours * intake + 0.0, targets, dynamics.wear_cost(intake)


def best_curve(sold_mwh: Array, worth: Array, hours: float, steps: int | None, index: pd.Index) -> BidCurves:
    """The best of `possible_moves` at every price."""
    corners = _upper_hull(sold_mwh, worth)
    while steps is not None and len(corners) > steps:
        del corners[_least_missed(sold_mwh[corners], worth[corners])]
    prices = -np.diff(worth[corners]) / np.diff(sold_mwh[corners])
    return BidCurves([prices], [sold_mwh[corners] / hours], index)


def _upper_hull(mwh: Array, worth: Array) -> list[int]:
    """The moves, in rising order of sales, that are best at some price."""
    corners = [0]

    def price(first: int, second: int) -> float:
        return (worth[first] - worth[second]) / (mwh[second] - mwh[first])

    span = mwh[-1] - mwh[0]
    same_price = _SAME_PRICE * np.abs(worth).max() / span if span > 0 else 0.0
    for move in range(1, len(mwh)):
        if mwh[move] - mwh[corners[-1]] <= _SAME_QUANTITY * span:
            continue
        while len(corners) > 1 and price(corners[-1], move) <= price(corners[-2], corners[-1]) + same_price:
            corners.pop()
        corners.append(move)
    return corners


def _least_missed(mwh: Array, worth: Array) -> int:
    """The corner that stands least above its neighbours' chord. The ends, which catch spikes, go last."""
    if len(mwh) == 2:
        return int(np.abs(mwh).argmax())
    chord = worth[:-2] + (worth[2:] - worth[:-2]) * (mwh[1:-1] - mwh[:-2]) / (mwh[2:] - mwh[:-2])
    return 1 + int((worth[1:-1] - chord).argmin())
