"""Statistics of daily profits."""

import numpy as np

from ...data.description import Array, generator

_RESAMPLES = 4_000
FEWEST_DAYS = 10
"""Below this, a bootstrap says nothing."""


def drawdown(profit: Array) -> float:
    """The largest fall of cumulative profit from an earlier peak, or from the start."""
    total = np.cumsum(np.append(0.0, profit))
    return float((np.maximum.accumulate(total) - total).max())


def block_days(days: int) -> int:
    """Blocks grow with the cube root of the sample: a week for a year."""
    return max(1, round(days ** (1 / 3)))


def total_interval(daily: Array, confidence: float, seed: int) -> tuple[float, float]:
    """A percentile interval for the sum, by the circular block bootstrap, which keeps runs of like days together."""
    if len(daily) < FEWEST_DAYS:
        return np.nan, np.nan
    length = block_days(len(daily))
    starts = generator(seed).integers(len(daily), size=(_RESAMPLES, -(-len(daily) // length)))
    days = (starts[:, :, None] + np.arange(length)).reshape(_RESAMPLES, -1)[:, : len(daily)] % len(daily)
    low, high = np.quantile(daily[days].sum(axis=1), [(1 - confidence) / 2, (1 + confidence) / 2])
    return float(low), float(high)
