"""The loops behind `EnergyValue`. Tables of values have a line for each step, and an entry for each level."""

import numpy as np

from ...data.description import Array
from ..native import kernel


@kernel
def between_states(value_functions: Array, spreads: Array, actual: Array) -> Array:
    """Each step's value function at its `actual` spread, interpolated between those of the chain's states."""
    steps, states, levels = value_functions.shape
    values = np.empty((steps, levels))
    for step in range(steps):
        below = 0
        while below + 1 < states and spreads[below + 1] <= actual[step]:
            below += 1
        above, share = min(below + 1, states - 1), 0.0
        if above > below and actual[step] > spreads[below]:
            share = (actual[step] - spreads[below]) / (spreads[above] - spreads[below])
        lower, upper = value_functions[step, below], value_functions[step, above]
        for level in range(levels):
            values[step, level] = (1 - share) * lower[level] + share * upper[level]
    return values


@kernel
def slopes_by_band(values: Array, levels: Array, bands: int) -> Array:
    """The mean marginal value in each band of the level."""
    slopes, width = np.empty((len(values), bands)), (len(levels) - 1) // bands
    for step in range(len(values)):
        for band in range(bands):
            bottom, top = band * width, (band + 1) * width
            slopes[step, band] = (values[step, top] - values[step, bottom]) / (levels[top] - levels[bottom])
    return slopes


@kernel
def add_slopes(values: Array, levels: Array, slopes: Array) -> None:
    """Raise one step's marginal values, by band."""
    added, width = 0.0, (len(levels) - 1) // len(slopes)
    for level in range(1, len(levels)):
        added += slopes[(level - 1) // width] * (levels[level] - levels[level - 1])
        values[level] += added


@kernel
def realised(values: Array, price: Array, sold_mwh: Array, wear: Array, trace: float) -> Array:
    """What ending each step at each level went on to earn, by acting on `values` at the prices that came.

    `sold_mwh` and `wear` are of the move from each level to each other; the wear of an impossible move is infinite.
    """
    steps, levels = values.shape
    earned = np.empty(values.shape)
    for level in range(levels):
        earned[-1, level] = values[-1, level]
    for step in range(steps - 1, 0, -1):
        for level in range(levels):
            best, best_cash, move = -np.inf, 0.0, 0
            for target in range(levels):
                cash = price[step] * sold_mwh[level, target] - wear[level, target]
                if cash + values[step, target] > best:
                    best, best_cash, move = cash + values[step, target], cash, target
            earned[step - 1, level] = best_cash + (trace * earned[step, move] + (1 - trace) * values[step, move])
        for level in range(levels - 1, -1, -1):  # only differences between levels count
            earned[step - 1, level] -= earned[step - 1, 0]
    return earned
