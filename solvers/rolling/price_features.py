"""What the regression of `EnergyValue` reads of recent and coming prices. It is compiled, since every step calls it.

The constants were chosen on New York's prices. Each "kept" is the share of a fading mean that is left after an hour:
0.7 remembers about 3 hours, 0.9 about 10, 0.95 a day, 0.97 a day and a half, 0.99 four days, and 0.993 six.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...data.description import Array, Indices
from ..native import kernel

_KEPT_OF_FORECAST, _KEPT_OF_SWING = 0.99, 0.95
_LARGEST_SWING = 6
"""In typical prices. A larger spread counts as this much toward the size of prices."""
_SIZE_PER_USUAL, _SIZE_PER_FORECAST, _SIZE_PER_TYPICAL = 0.5, 0.2, 0.1
"""The size of prices is the recent swing of spreads, plus these shares of the recent forecasts, of the step's own
forecast and of the typical price. The last keeps it above 0."""

_KEPT_OF_TREND = (0.7, 0.9, 0.97, 0.993)
_KEPT_OF_VOLATILITY = (0.7, 0.95, 0.993)
_LARGEST_LATEST = 3
"""In sizes. The latest spread is read up to this, and all averages up to 1."""
_SIGN_STEEPNESS = 5
"""Of a soft sign of the latest spread, which is near 1 from two fifths of the size on."""
_KEPT_PER_DAY, _PROFILE_HOURS = 0.9, (0, 3, 6, 12)
"""Earlier days' spreads are averaged over the windows between these hours ahead."""

_FORECAST_HOURS = (0, 1, 3, 6, 12, 24)
"""Coming forecasts are averaged over the windows between these hours ahead."""
_SHARE_OF_TYPICAL = 1 / 3
"""Brings the typical price to about the range of the other features, which the ridge penalty needs."""
_TRENDS_BY_HOUR = 3
"""The weights of this many of the quickest trends vary with the hour of the day."""

# A step's line in the memory. Its fading means come first.
_KEPT_OF_MEANS = (*_KEPT_OF_TREND, *_KEPT_OF_VOLATILITY, _KEPT_OF_FORECAST, _KEPT_OF_SWING)
_TRENDS, _VOLATILITIES = 0, len(_KEPT_OF_TREND)
_USUAL, _SWING, _SIZE, _SPREAD, _BY_TIME_OF_DAY, _LINE = range(len(_KEPT_OF_MEANS) - 2, len(_KEPT_OF_MEANS) + 4)
_RECENT = 5 + len(_KEPT_OF_TREND) + len(_KEPT_OF_VOLATILITY) + len(_PROFILE_HOURS) - 1
"""So many of the features are of recent prices."""


class SpreadMemory:
    """How spreads over a forecast have run. A step's features rest on its own price and earlier ones alone."""

    def __init__(self, forecast: Array, typical: float, hours: float) -> None:
        self._forecast, self._typical = np.array(forecast), typical
        self._kept, self._per_day = np.array(_KEPT_OF_MEANS) ** hours, round(24 / hours)
        self._edges = np.array([round(ahead / hours) for ahead in _PROFILE_HOURS])
        self._lines = np.zeros((self._per_day + len(forecast), _LINE))
        """A day of zeros, and then a line for each step."""

    def take(self, first: int, prices: Array) -> None:
        """The prices from this step on, in place of any that were taken before. A gap counts as no spread."""
        _remember(
            np.array(prices), self._forecast[first:], self._typical, self._kept, self._per_day, self._lines[first:]
        )

    def sizes(self, steps: Indices | int) -> Array:
        """The size of prices, which is the features' unit."""
        return self._lines[self._per_day + steps, _SIZE]

    def features(self, steps: Indices, coming: Array, marginal: Array, hour: Indices) -> Array:
        """The regression's inputs, with a row for each step. `marginal` holds the chain's own marginal values."""
        found = np.empty((len(steps), _RECENT + coming.shape[1] + marginal.shape[1] + 2 * (_TRENDS_BY_HOUR + 2)))
        _write_recent(self._lines, steps, self._per_day, self._edges, self._typical, found)
        _write_others(self.sizes(steps), coming, marginal, hour, self._typical, found)
        return found


@kernel
def _remember(prices: Array, forecast: Array, typical: float, kept: Array, per_day: int, lines: Array) -> None:
    """Write a line for each price, after the first `per_day` lines."""
    for step in range(len(prices)):
        line, before, a_day_before = lines[step + per_day], lines[step + per_day - 1], lines[step]
        spread = 0.0 if np.isnan(prices[step] - forecast[step]) else prices[step] - forecast[step]
        level = typical if np.isnan(forecast[step]) else abs(forecast[step])
        line[_USUAL] = _faded(before[_USUAL], level - typical, kept[_USUAL])
        line[_SWING] = _faded(before[_SWING], min(abs(spread), _LARGEST_SWING * typical), kept[_SWING])
        usual = typical + line[_USUAL]
        line[_SIZE] = _SIZE_PER_USUAL * usual + _SIZE_PER_FORECAST * level + line[_SWING] + _SIZE_PER_TYPICAL * typical
        line[_SPREAD] = spread / line[_SIZE]

        bounded = _within(line[_SPREAD], 1.0)
        for k in range(_TRENDS, _VOLATILITIES):
            line[k] = _faded(before[k], bounded, kept[k])
        for k in range(_VOLATILITIES, _USUAL):
            line[k] = _faded(before[k], abs(bounded), kept[k])
        line[_BY_TIME_OF_DAY] = _faded(a_day_before[_BY_TIME_OF_DAY], bounded, _KEPT_PER_DAY)


@kernel
def _write_recent(lines: Array, steps: Indices, per_day: int, edges: Indices, typical: float, found: Array) -> None:
    """The first `_RECENT` features of each step. The quickest trends lead."""
    for row, step in enumerate(steps):
        line, before, features = lines[step + per_day], lines[step + per_day - 1], found[row]
        features[0] = bounded = _within(line[_SPREAD], 1.0)
        for k in range(_TRENDS, _USUAL):
            features[1 + k] = line[k]
        rest = features[1 + _USUAL :]
        rest[0] = _within(line[_SPREAD], _LARGEST_LATEST)
        rest[1] = np.tanh(_SIGN_STEEPNESS * bounded)
        rest[2] = _within(before[_SPREAD], 1.0)
        rest[3] = (typical + line[_USUAL]) / line[_SIZE]
        for window in range(len(edges) - 1):  # what spreads were, on earlier days, in the hours that come next
            total, start, stop = 0.0, edges[window], edges[window + 1]
            for ahead in range(start + 1, stop + 1):
                total += lines[step + ahead, _BY_TIME_OF_DAY]
            rest[4 + window] = total / max(stop - start, 1)


@kernel
def _write_others(size: Array, coming: Array, marginal: Array, hour: Indices, typical: float, found: Array) -> None:
    """Prices in units of the size; then a constant, and it and the quickest trends by the hour of the day."""
    for row, features in enumerate(found):
        at = _RECENT
        for prices in (coming[row], marginal[row]):
            for price in prices:
                features[at], at = price / size[row], at + 1
        features[at], features[at + 1], at = _SHARE_OF_TYPICAL * typical / size[row], 1.0, at + 2
        angle = 2 * np.pi * hour[row] / 24
        for wave in (np.sin(angle), np.cos(angle)):
            for k in range(_TRENDS_BY_HOUR):
                features[at + k] = wave * features[k]
            features[at + _TRENDS_BY_HOUR], at = wave, at + _TRENDS_BY_HOUR + 1


@kernel
def _faded(mean: float, value: float, kept: float) -> float:
    return (1 - kept) * value + kept * mean


@kernel
def _within(value: float, most: float) -> float:
    return min(max(value, -most), most)


def coming_prices(forecast: Array, hours: float) -> Array:
    """For each step of a day, its forecast and those of the next 24 hours. The day after repeats this one."""
    per_day = round(24 / hours)
    ahead = sliding_window_view(np.resize(forecast, len(forecast) + per_day)[1:], per_day)
    edges = np.unique([round(each / hours) for each in _FORECAST_HOURS])
    means = np.add.reduceat(ahead, edges[:-1], axis=1) / np.diff(edges)
    return np.column_stack([forecast, means, ahead.max(axis=1), ahead.min(axis=1)])
