"""The compiled passes through time: values backward, and probability forward.

Tables run over wind state, price state, capacity and level. Each pair of wind and price states is a task for a core.
"""

from collections.abc import Callable

import numpy as np
from numba import prange
from numba.extending import register_jitable

from ...data.description import Array, Indices
from .best_moves import between, by_enumeration, by_peaks, locate, place, scratch_shape
from .jit import compiled, helper
from .site import SNAP, Market, Plant, Step, cash_per_hour, intake_range, net_mw, terms_of, traded_mw

_NEGLIGIBLE = 1e-200
_WORTH_THREADS = 50_000


search = by_peaks
"""Swapped for `by_enumeration` when compiling for a curved plant."""


@register_jitable
def _step(market: Market, step: int, prices: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The fields of a `Step`. The kernels build the tuple themselves, or Numba could not hand it to threads."""
    for k in range(prices.shape[0]):
        for j in range(prices.shape[1]):
            prices[k, j] = max(market.price.values[step, k] + market.jumps[j], market.floor)
    terms, holding = market.terms[min(step, len(market.terms) - 1)], market.holding[min(step, len(market.holding) - 1)]
    return prices, market.weights, market.wind.values[step], terms, holding


@helper
def _pair(task: int, states: int) -> tuple[int, int]:
    """A task's wind state and price state. Threads count unsigned, which would turn the arithmetic to floats."""
    return divmod(int(np.intp(task)), states)


@helper
def _mix(
    matrix: Array, back: bool, scale: float, source: Array, state: int, first: int, stride: int, out: Array
) -> None:
    """One state's sum over another: of values, by a row of the matrix, if `back`; else of probability, by a column."""
    for c in range(len(out)):
        out[c] = 0.0
    for other in range(len(matrix)):
        weight = scale * (matrix[state, other] if back else matrix[other, state])
        if weight > 0:  # an unreachable state may be infeasible, and 0 times infinity is NaN
            row = source[first + other * stride]
            for c in range(len(out)):
                out[c] += weight * row[c]


def _backward(
    plant: Plant, market: Market, start: int, stop: int, value: Array, futures: Array, target: Array, used: Array
) -> None:
    """Turn `value[state, cell]` from that of step `stop` into that of step `start`.

    `futures[step - start]` receives each step's discounted expectation of the next value; a shorter table keeps the
    earliest steps. If `target` has room for the steps, `futures` is read instead, and the best moves are recorded.
    """
    price, wind, discount, record = market.price, market.wind, market.discount, target.shape[2] > 0
    states, mixed = price.values.shape[1], np.empty(value.shape)
    prices, room = np.empty((states, len(market.jumps))), scratch_shape(plant, len(market.jumps))
    for step in range(stop - 1, start - 1, -1):
        now = Step(*_step(market, step, prices))
        slot, entry = min(step - start, len(futures) - 1), (step - start) * record
        by_price, by_wind = price.matrices[price.phase[step]], wind.matrices[wind.phase[step]]
        if not record and value.size * states > _WORTH_THREADS:
            for task in prange(len(value)):
                w, k = _pair(task, states)
                _mix(by_price, True, 1.0, value, k, w * states, 1, mixed[task])
        elif not record:
            for state in range(len(value)):
                _mix(by_price, True, 1.0, value, state % states, state - state % states, 1, mixed[state])
        for task in prange(len(value)):
            w, k = _pair(task, states)
            future = futures[slot, task]
            if not record:
                _mix(by_wind, True, discount, mixed, w, k, states, future)
            search(plant, now, w, k, future, value[task], target[entry, task], used[entry, task], np.empty(room))


@helper
def _follow(
    plant: Plant, now: Step, w: int, clip: bool, mass: Array, target: Array, used: Array, moved: Array, tally: Array
) -> int:
    """Move one state's probability as recorded. Give the cell of an action that cannot be taken, or -1.

    Neighbouring prices mostly share an action, so each run of them is followed once. `tally` receives the changes
    from one price to the next.
    """
    levels, tops, size, outcomes = plant.levels, plant.tops, len(plant.levels), len(now.weights)
    terms, holding, wind = terms_of(now.terms), now.holding, now.winds[w]
    least, most = intake_range(wind, terms)
    at, share = locate(plant.intake_mw, least)
    down = between(plant.moves, at, share)
    at, share = locate(plant.intake_mw, most)
    up, slack = between(plant.moves, at, share), 100 * SNAP * levels[-1]
    for c in range(len(moved)):
        moved[c] = 0.0
    for m in range(len(tops)):
        own, capacity = min(m, target.shape[1] - 1), levels[tops[m]]
        for i in range(tops[m] + 1):
            chance, start = mass[m * size + i], plant.retention * levels[i]
            if chance < _NEGLIGIBLE:
                continue
            tally[0, 5] -= chance * holding[i]
            tally[0, 6] += chance * levels[i]
            tally[0, 7] += chance * capacity
            low, high, stop = max(start + down, levels[0]), min(start + up, capacity), 0
            while stop < outcomes:
                j, wanted, blown, weight = stop, target[i, own, stop], used[i, own, stop], 0.0
                while stop < outcomes and (
                    stop == j or (target[i, own, stop] == wanted and used[i, own, stop] == blown)
                ):
                    weight += chance * now.weights[stop]
                    stop += 1
                goal = max(min(wanted, high), low)
                if not (low <= high + slack and abs(wanted - goal) <= (np.inf if clip else slack)):
                    return m * size + i
                entry, part = locate(plant.moves, goal - start)
                intake, lost = between(plant.intake_mw, entry, part), between(plant.lost_mwh, entry, part)
                net = net_mw(intake, wind, blown - intake, terms)
                if not (clip or abs(net + intake - blown) <= 1e-6 * (1 + wind + abs(intake))):
                    return m * size + i
                sold, bought = traded_mw(net, terms)
                rest = cash_per_hour(intake, net, 0.0, terms)
                for n, rate in enumerate((sold, bought, net + intake, max(intake, 0.0), max(-intake, 0.0), rest)):
                    tally[j, n] += chance * plant.hours * rate
                    tally[stop, n] -= chance * plant.hours * rate

                at, share = place(levels, min(goal, capacity))
                faded = lost / (capacity - levels[tops[m - 1]]) if m else 0.0
                moved[m * size + at] += weight * (1 - faded) * (1 - share)
                moved[m * size + at + (share > 0)] += weight * (1 - faded) * share
                if faded > 0:
                    moved[(m - 1) * size + min(at, tops[m - 1])] += weight * faded * (1 - share)
                    moved[(m - 1) * size + min(at + 1, tops[m - 1])] += weight * faded * share
    return -1


def _forward(
    plant: Plant, market: Market, start: int, clip: bool, mass: Array, target: Array, used: Array, tally: Array,
    faults: Indices,
) -> int:  # fmt: skip
    """Carry `mass[state, cell]` through the recorded steps. Give the step at which `faults` were met, or -1."""
    price, wind = market.price, market.wind
    states, moved, mixed = price.values.shape[1], np.empty(mass.shape), np.empty(mass.shape)
    prices = np.empty((states, len(market.jumps)))
    for entry in range(len(target)):
        step = start + entry
        now = Step(*_step(market, step, prices))
        for task in prange(len(mass)):
            w, goals, winds = _pair(task, states)[0], target[entry, task], used[entry, task]
            faults[task] = _follow(plant, now, w, clip, mass[task], goals, winds, moved[task], tally[entry, task])
        by_price, by_wind = price.matrices[price.phase[step]], wind.matrices[wind.phase[step]]
        for state in range(len(mass)):
            if faults[state] >= 0:
                return step
            _mix(by_price, False, 1.0, moved, state % states, state - state % states, 1, mixed[state])
        for state in range(len(mass)):
            _mix(by_wind, False, 1.0, mixed, state // states, state % states, states, mass[state])
    return -1


def backward(plant: Plant, parallel: bool) -> Callable[..., None]:
    return compiled(_backward, parallel, search=by_enumeration if plant.curved else by_peaks)


def forward(parallel: bool) -> Callable[..., int]:
    return compiled(_forward, parallel)
