"""Real-time trading by dynamic programming."""

import datetime
import hashlib
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...data.description import Array
from ...models import Spot
from ...solvers.bids.real_time import best_curve, possible_moves
from .clock import Gate, Now
from .strategies import DayAheadOnly, Strategy

if TYPE_CHECKING:
    from ...solvers.rolling.energy_value import EnergyValue

_TRAINING_DAYS, _MOST_TRAINING_STEPS = 3 * 365, 60_000
_CURVE_STEPS = 10
_TIE = 1e-9
_FITTED: dict[Any, "EnergyValue"] = {}
"""By what they were fitted to, so that each process fits once."""


class MarkovTrading(Strategy):
    """Commits the day-ahead-only plan, if the market takes one. Then it trades each price against `EnergyValue`."""

    def commit(self, gate: Gate) -> Any:
        rules = gate.clock.rules
        if not rules.commits:
            return None
        return gate.solve(gate.scenarios.mean()) if isinstance(rules.market, Spot) else DayAheadOnly().commit(gate)

    def dispatch(self, now: Now) -> Any:
        if not _has_room(now):
            return 0.0
        day = _today(now)
        prices = now.today[day.name][: now.step + 1]
        sold_mwh, worth = day.moves(prices, now.level_mwh)
        gain = worth + prices[-1] * sold_mwh
        return _least_of_the_best(sold_mwh.tolist(), gain.tolist()) / day.model.hours


class MarkovBids(MarkovTrading):
    """The same, but it bids a curve before each price is seen, expecting the last spread to last."""

    def dispatch(self, now: Now) -> Any:
        if not _has_room(now):
            return 0.0
        day = _today(now)
        seen, step = now.today[day.name][: now.step], len(day.past) + now.step
        spread = np.append(day.past, seen)[-1] - day.forecast[step - 1] if step else 0.0
        moves = day.moves(np.append(seen, day.forecast[step] + np.nan_to_num(spread)), now.level_mwh)
        return best_curve(*moves, day.model.hours, _CURVE_STEPS, now.gate.times[now.step : now.step + 1])


def _least_of_the_best(sold_mwh: list[float], gain: list[float]) -> float:
    tied = max(gain) - _TIE * max(map(abs, gain))
    return min((mwh for mwh, each in zip(sold_mwh, gain, strict=True) if each >= tied), key=abs)


def _has_room(now: Now) -> bool:
    return now.storage.energy_mwh > now.storage.min_mwh


def _today(now: Now) -> "_Today":
    if "today" not in now.memory:
        now.memory["today"] = _Today(now)
    return now.memory["today"]


class _Today:
    """What is worked out at midnight."""

    def __init__(self, now: Now) -> None:
        from ...solvers.rolling.energy_value import MEMORY_DAYS, EnergyValue  # which loads Numba

        clock, times = now.gate.clock, now.gate.times
        self.name, hours = str(clock.rules.price_series), clock.step_hours
        price, per_day = now.before[self.name], round(24 / hours)
        base = self.name if self.name in clock.known else clock.spreads.get(self.name)
        if base is None:
            forecast = _usual(price.to_numpy(), per_day, len(times))
        else:
            forecast = np.append(now.before[base].to_numpy(), now.today[base])
        if np.isnan(forecast[len(price) :]).any():
            forecast[len(price) :] = now.gate.scenarios.mean()[self.name][0]
        closing = now.storage.final_mwh if now.closing_mwh is None else now.closing_mwh

        fitted_on = _last_fit(price.index[0].date() if len(price) else now.gate.day, clock.settings.start, now.gate.day)
        days = min(_TRAINING_DAYS, _MOST_TRAINING_STEPS // per_day)
        rows = slice(*(price.index.searchsorted(clock.times(fitted_on - datetime.timedelta(n))[0]) for n in (days, 0)))
        seen = hashlib.sha256(price.to_numpy()[rows].tobytes() + forecast[rows].tobytes()).digest()
        if (key := (seen, fitted_on, str(times.tz), now.storage, hours, closing is None)) not in _FITTED:
            _FITTED[key] = EnergyValue.fit(now.storage, price.iloc[rows], forecast[rows], hours, closing is None)
        self.model = _FITTED[key]
        self.past = price.to_numpy()[-MEMORY_DAYS * per_day :]
        self.forecast = forecast[-len(self.past) - len(times) :]
        self._worth = self.model.through_day(self.past, self.forecast, np.asarray(times.hour), closing)

    def moves(self, prices: Array, level_mwh: float) -> tuple[Array, Array]:
        """The MWh that could be sold in the step of the last of today's `prices`, and what each leaves behind."""
        return possible_moves(self.model.dynamics, self.model.levels, self._worth(prices), level_mwh)


def _last_fit(first: datetime.date, start: Any, day: datetime.date) -> datetime.date:
    """The model is fitted when trading starts, and again once history is a year or a half longer."""
    while (later := start + datetime.timedelta(int(np.clip((start - first).days // 2, 1, 365)))) <= day:
        start = later
    return start


def _usual(price: Array, per_day: int, more: int) -> Array:
    """For each step and some `more`, a fading mean of the prices at that time on earlier days."""
    padded = np.concatenate([np.full(per_day, np.nan), price, np.full(more + -(len(price) + more) % per_day, np.nan)])
    means = pd.DataFrame(padded.reshape(-1, per_day)).ewm(halflife=5).mean()
    return means.to_numpy().ravel()[: len(price) + more].copy()
