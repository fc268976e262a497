"""What stored energy is worth in real time, learnt from history alone.

A Markov chain of the price's spread over its forecast gives a value function by dynamic programming. The chain forgets
all but the last price, so a regression then corrects its marginal values toward what its own policy went on to realise.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from ...data import ChainEstimate, MarkovChain
from ...data.description import Array, Indices
from ...models import Storage
from ...models.battery.dynamics import StorageDynamics
from ..dp import StorageProblem
from ..dp.optimum import optimal_futures
from . import value_kernels as kernels
from .price_features import SpreadMemory, coming_prices
from .trading_rules import TRADING_RULES

MEMORY_DAYS = 35
"""How much of the recent past the correction reads. Its slowest average has faded to a few percent by then."""
_STATES = 16
_FEWEST_DAYS_FOR_CHAIN, _FEWEST_DAYS_TO_CORRECT = 3, 180
_TYPICAL_OF_ZEROS = 1e-3
"""The typical price where every forecast is 0, which keeps the scale of spreads above 0."""
_SCALE_AT_ZERO = 0.5
"""Spreads widen with the forecast. At a forecast of 0, their scale is this share of the typical price."""

_BANDS = 4
"""Marginal values are corrected in this many bands of the level."""
_LEVELS_PER_STEP = 2
"""The grid has about this many levels for each step that a full charge takes."""
_FEWEST_LEVELS_PER_BAND, _MOST_LEVELS_PER_BAND = 10, 50
_CLOSING_PENALTY = 10
"""Missing a closing level costs this many times the highest price for each MWh, so no trade is worth it."""

_RIDGE = 5e-4
"""The penalty on the regression's squared weights. Its features are of about size 1."""
_LARGEST_ERROR = 4
"""Errors in marginal value are cut at this many times the size of prices, so that one spike cannot set the weights."""
_TRACE_PER_HOUR = 0.9
"""The weight of realised over predicted values, one hour on, as the lambda of TD(lambda). Less than 1 trades a little
bias for much less noise."""
_POWER_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class EnergyValue:
    storage: Storage
    hours: float
    typical: float
    """The mean size of the forecast."""
    spreads: Array
    """Each state's spread, in units of `_scale`."""
    transition: Array
    """By hour of the day."""
    weights: Array | None = None
    """From features to corrections by band."""

    @classmethod
    def fit(cls, storage: Storage, price: pd.Series, forecast: Array, hours: float, correct: bool) -> Self:
        """From whole days, which may have gaps. With too few, the forecast is taken as sure."""
        TRADING_RULES.check([storage])
        storage = storage.model_copy(update=dict.fromkeys(("initial_mwh", "final_mwh", "max_cycles_per_day")))
        seen = np.isfinite(price.to_numpy() - forecast)
        typical = (float(np.abs(forecast[seen]).mean()) or _TYPICAL_OF_ZEROS) if seen.any() else 1.0
        model = cls(storage, hours, typical, np.zeros(1), np.ones((24, 1, 1)))
        if (days := seen.sum() * hours / 24) < _FEWEST_DAYS_FOR_CHAIN:
            return model
        estimate = ChainEstimate.fit((price - forecast) / model._scale(forecast), states=_STATES, seasonal=False)
        model = replace(model, spreads=estimate.deviations, transition=estimate.transition)
        if correct and days >= _FEWEST_DAYS_TO_CORRECT and storage.energy_mwh > storage.min_mwh:
            return replace(model, weights=model._learn(price, forecast))
        return model

    def _scale(self, forecast: Array) -> Array:
        return np.abs(forecast) + _SCALE_AT_ZERO * self.typical

    @cached_property
    def dynamics(self) -> StorageDynamics:
        return StorageDynamics.of(self.storage, self.hours)

    @cached_property
    def levels(self) -> Array:
        """An even grid, with the same number of intervals in each band."""
        store, per_band = self.dynamics, _MOST_LEVELS_PER_BAND
        if store.charge_limit_mw:
            steps_to_fill = (store.energy_mwh - store.min_mwh) / (self.hours * store.charge_limit_mw)
            wanted = np.ceil(steps_to_fill * _LEVELS_PER_STEP / _BANDS)
            per_band = int(np.clip(wanted, _FEWEST_LEVELS_PER_BAND, _MOST_LEVELS_PER_BAND))
        return np.linspace(store.min_mwh, store.energy_mwh, 1 + _BANDS * per_band)

    def value_functions(self, forecast: Array, hour: Indices, closing_mwh: float | None = None) -> Array:
        """The worth of ending each step of a day at each level, in each state: shape (steps, states, levels).

        The day after is taken to repeat this one's forecast, unless the day must end at `closing_mwh`.
        """
        steps, levels, holding = len(forecast), self.levels, None
        repeated = np.resize(np.arange(steps), 2 * steps if closing_mwh is None else steps + 1)
        prices = forecast[repeated, None] + self._scale(forecast)[repeated, None] * self.spreads
        if closing_mwh is not None:
            # A steep cost on the distance, charged in one more step, keeps every level feasible.
            per_mwh = _CLOSING_PENALTY * (self.typical + np.abs(prices).max())
            holding = np.zeros((steps + 1, len(levels)))
            holding[-1] = per_mwh * np.abs(levels - closing_mwh) / self.hours
        start = np.full(len(self.spreads), 1 / len(self.spreads))
        chain = MarkovChain(prices, self.transition, start, phase=hour[repeated[:-1]], step_hours=self.hours)
        problem = StorageProblem(self.storage, chain, len(levels), holding_cost_per_hour=holding)
        return np.ascontiguousarray(optimal_futures(problem, steps)[..., : len(levels)])

    def through_day(
        self, past: Array, forecast: Array, hour: Indices, closing_mwh: float | None = None
    ) -> Callable[[Array], Array]:
        """A function from the day's prices so far to the worth of each level at the end of the last one's step.

        `forecast` starts with the `past` prices, and runs to the day's end.
        """
        today, hour, levels = forecast[len(past) :], hour.astype(np.intp), self.levels
        value_functions, coming = self.value_functions(today, hour, closing_mwh), coming_prices(today, self.hours)
        scale, steps = self._scale(today), np.arange(len(past), len(forecast))
        memory, taken = SpreadMemory(forecast, self.typical, self.hours), 0
        memory.take(0, past)

        def worth(prices: Array) -> Array:
            nonlocal taken
            step = len(prices) - 1
            now, spread = slice(step, step + 1), (prices[step] - today[step]) / scale[step]
            values = kernels.between_states(value_functions[now], self.spreads, np.array([spread]))
            if self.weights is not None:
                first, taken = min(taken, step), step  # the last price may be a guess, for a later call to mend
                memory.take(len(past) + first, prices[first:])
                seen = memory.features(steps[now], coming[now], self._by_band(values), hour[now])[0]
                kernels.add_slopes(values[0], levels, memory.sizes(len(past) + step) * (seen @ self.weights))
            return values[0]

        return worth

    def _by_band(self, values: Array) -> Array:
        return kernels.slopes_by_band(values, self.levels, _BANDS)

    def _learn(self, history: pd.Series, forecast: Array) -> Array | None:
        """The regression's weights; None if there are too few whole days, or some level is infeasible."""
        index: Any = history.index
        price, hour = history.to_numpy(), np.asarray(index.hour, dtype=np.intp)
        midnights = np.flatnonzero(np.diff(np.asarray(index.day), prepend=0, append=0))
        days = [slice(*ends) for ends in pairwise(midnights)]
        days = [day for day in days if np.isfinite(price[day] - forecast[day]).all()]
        if len(days) < _FEWEST_DAYS_TO_CORRECT:
            return None
        spread = (price - forecast) / self._scale(forecast)
        values = np.vstack(
            [
                kernels.between_states(self.value_functions(forecast[day], hour[day]), self.spreads, spread[day])
                for day in days
            ]
        )
        if not np.isfinite(values).all():
            return None
        steps = np.concatenate([np.arange(day.start, day.stop) for day in days])
        memory = SpreadMemory(forecast, self.typical, self.hours)
        memory.take(0, price)
        coming = np.vstack([coming_prices(forecast[day], self.hours) for day in days])
        seen = memory.features(steps, coming, self._by_band(values), hour[steps])
        errors = self._by_band(self._realised(values, price[steps]) - values) / memory.sizes(steps)[:, None]
        errors = np.clip(errors, -_LARGEST_ERROR, _LARGEST_ERROR)
        # Plain sums, since threaded matrix products round differently on different numbers of cores.
        moments, targets = (np.einsum("ti,tj->ij", seen, each) / len(steps) for each in (seen, errors))
        return np.linalg.solve(moments + _RIDGE * np.eye(len(moments)), targets)

    def _realised(self, values: Array, price: Array) -> Array:
        """What ending each step at each level went on to earn, by acting on `values` at the prices that came."""
        store, every = self.dynamics, np.arange(len(self.levels))
        intake_mw = store.intake_between(self.levels[:, None], self.levels)
        most_in, most_out = (
            limit * (1 + _POWER_ROUNDING) for limit in (store.charge_limit_mw, store.discharge_limit_mw)
        )
        allowed = (-most_out <= intake_mw) & (intake_mw <= most_in)
        nearest_to_idle = np.abs(store.idle_level(self.levels[:, None]) - self.levels).argmin(axis=1)
        allowed[every, nearest_to_idle] = True
        sold_mwh, wear = -self.hours * intake_mw, np.where(allowed, store.wear_cost(intake_mw), np.inf)
        return kernels.realised(values, price, sold_mwh, wear, _TRACE_PER_HOUR**self.hours)
