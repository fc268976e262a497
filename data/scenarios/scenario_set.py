"""A set of scenarios: named series over one horizon, with probabilities."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..description import Array, Indices, Mask, finite_array
from ..errors import InputError, suggest
from ..files import PathLike


def probabilities(values: Any, count: int, what: str = "probability") -> Array:
    """Checked probabilities of `count` outcomes; equal ones if `values` is None."""
    if values is None:
        return finite_array(np.full(count, 1 / count), what)
    probability = finite_array(values, what, ("position",))
    if probability.shape != (count,):
        raise InputError(f"{what} has {probability.size} values for {count} scenarios")
    if probability.min() < 0:
        raise InputError(f"{what} is negative ({probability.min():g}) at position {probability.argmin()}")
    if abs(probability.sum() - 1) > 1e-6:
        raise InputError(f"{what} must sum to 1, but sums to {probability.sum():.8g}")
    return finite_array(probability / probability.sum(), what)


def rows_at(positions: Any, count: int, what: str) -> Indices:
    """The rows that a position, several, a slice or a mask picks from `count`."""
    try:
        return np.atleast_1d(np.arange(count)[list(positions) if isinstance(positions, tuple) else positions])
    except IndexError:
        raise InputError(f"{what} must hold whole numbers below {count}, or a mask of that length") from None


class Scenarios:
    """Named series over T steps in S scenarios.

    A series has shape (T,) if every scenario shares it, or (S, T). A DataFrame has one row per scenario, unless its
    index holds times: then it has one column per scenario. Times and scenario names are taken from pandas inputs.
    `step_hours` defaults to the spacing of `times`, or to 1. `notes` say where the scenarios came from.
    """

    def __init__(
        self,
        series: Mapping[str, Any] | pd.DataFrame,
        probability: Any = None,
        step_hours: float | None = None,
        *,
        times: Any = None,
        names: Sequence[Any] | pd.Index | None = None,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(series, pd.DataFrame) and "scenario" not in series:  # one scenario, a column per series
            series = dict(series.items())
        if not isinstance(series, Mapping) or not series:
            raise InputError("Scenarios takes a mapping of names to series; for a long table use Scenarios.from_frame")
        self._series: dict[str, Array] = {}
        labels = None
        for name, values in series.items():
            values, times, labels = _unwrap(name, values, times, labels)
            self._series[name] = finite_array(values, f"series {name!r}")
        count, self.steps = _shape(self._series)
        if count is None:
            count = 1 if probability is None else max(np.size(probability), 1)
        self.names = _names(labels if names is None else names, count)
        self.probability = probabilities(_in_order(probability, self.names), count)
        self.times, self.step_hours = _clock(times, step_hours, self.steps)
        self.notes = dict(notes or {})

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, step_hours: float | None = None) -> "Scenarios":
        """From a long table with columns scenario, step, optionally probability and time, and one per series."""
        from .long_table import from_frame

        return from_frame(frame, step_hours)

    @classmethod
    def from_csv(cls, path: PathLike, step_hours: float | None = None) -> "Scenarios":
        """From a file laid out as for `from_frame`."""
        from .long_table import from_file

        return from_file(path, step_hours)

    def to_frame(self) -> pd.DataFrame:
        """The long table that `from_frame` reads."""
        from .long_table import to_frame

        return to_frame(self)

    def to_csv(self, path: PathLike) -> None:
        """Write the file that `from_csv` reads."""
        from .long_table import to_file

        to_file(self, path)

    def __len__(self) -> int:
        return len(self.probability)

    def __iter__(self) -> Iterator[str]:
        return iter(self._series)

    def __getitem__(self, name: str) -> Array:
        """A series with shape (S, T)."""
        return np.broadcast_to(self.compact(name), (len(self), self.steps))

    def compact(self, name: str) -> Array:
        """A series with shape (1, T) if it was given once for all scenarios, else (S, T)."""
        if name not in self._series:
            raise InputError(f"the scenarios have no series {name!r}; {suggest(name, self._series)}")
        return np.atleast_2d(self._series[name])

    @property
    def index(self) -> pd.Index:
        """Labels of the steps: their start times if known, else their numbers."""
        return pd.RangeIndex(self.steps, name="step") if self.times is None else self.times

    def days(self) -> list[range]:
        """The steps of each day: local calendar days if times are known, else each 24 hours from the start."""
        if self.times is None:
            day = np.floor(np.arange(self.steps) * self.step_hours / 24 + 1e-9)
        else:
            day = self.times.tz_localize(None).to_numpy().astype("datetime64[D]")
        starts = [0, *(np.flatnonzero(day[1:] != day[:-1]) + 1).tolist(), self.steps]
        return [range(start, end) for start, end in pairwise(starts)]

    def place(self, row: int | None, step: int | None) -> str:
        """A scenario, by position, and a step as messages name them. None leaves either out."""
        parts = [] if step is None else [self.step_name(step)]
        return ", ".join(parts if row is None else [*parts, f"scenario {self.names[row]}"])

    def first_place(self, wrong: Mask) -> str:
        """Where a mask of shape (1, T) or (S, T) is first true."""
        row, step = (int(i) for i in np.unravel_index(np.argmax(wrong), wrong.shape))
        return self.place(row if len(wrong) > 1 else None, step)

    def step_name(self, step: int) -> str:
        """A step as messages name it."""
        known = self.times is not None and 0 <= step < self.steps
        return f"step {step}" + (f" ({self.index[step]:%Y-%m-%d %H:%M %Z})" if known else "")

    def mean(self) -> "Scenarios":
        """The one scenario of expected values."""
        series = {name: self.probability @ v if v.ndim == 2 else v for name, v in self._series.items()}
        return Scenarios(series, None, self.step_hours, times=self.times)

    def select(self, positions: Any, probability: Any = None) -> "Scenarios":
        """The scenarios at these positions. Their probabilities are rescaled to sum to 1 unless given."""
        rows = rows_at(positions, len(self), "positions")
        if probability is None:
            probability = self.probability[rows] / self.probability[rows].sum()
        series = {name: v[rows] if v.ndim == 2 else v for name, v in self._series.items()}
        names = self.names[rows] if len(set(rows)) == len(rows) else None
        return Scenarios(series, probability, self.step_hours, times=self.times, names=names, notes=self.notes)

    def with_series(self, **series: Any) -> "Scenarios":
        """A copy with series added or replaced."""
        merged = {**self._series, **series}
        return Scenarios(
            merged, self.probability, self.step_hours, times=self.times, names=self.names, notes=self.notes
        )

    def __repr__(self) -> str:
        return f"Scenarios({len(self)} x {self.steps} steps of {self.step_hours:g} h: {', '.join(self._series)})"


def _unwrap(name: Any, values: Any, times: Any, labels: Any) -> tuple[Any, Any, Any]:
    """Take the times and scenario labels off a pandas input, holding them against those already seen."""
    if not isinstance(name, str):
        raise InputError(f"series names must be text, not {name!r}")
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values, times, labels
    if isinstance(values, pd.DataFrame):
        values = values.T if isinstance(values.index, pd.DatetimeIndex) else values
        if labels is not None and len(labels) == len(values) and not labels.equals(values.index):
            if set(labels) != set(values.index) or not labels.is_unique:
                raise InputError(f"series {name!r} names its scenarios differently from the series before it")
            values = values.loc[labels]
        labels = values.index
    steps = values.axes[-1]
    if isinstance(steps, pd.DatetimeIndex):
        if times is not None and len(times) == len(steps) and list(times) != list(steps):
            raise InputError(f"series {name!r} has other times than the series before it; it starts at {steps[0]}")
        times = steps if times is None else times
    return values.to_numpy(na_value=np.nan), times, labels


def _shape(series: Mapping[str, Array]) -> tuple[int | None, int]:
    for name, values in series.items():
        if values.ndim == 0 or values.size == 0:
            raise InputError(f"series {name!r} must have shape (steps,) or (scenarios, steps), not {values.shape}")
    steps = {name: values.shape[-1] for name, values in series.items()}
    counts = {name: len(values) for name, values in series.items() if values.ndim == 2}
    for sizes, unit in ((steps, "steps"), (counts, "scenarios")):
        if len(set(sizes.values())) > 1:
            found = ", ".join(f"{name!r} has {size}" for name, size in sizes.items())
            raise InputError(f"the series differ in their number of {unit}: {found}")
    return next(iter(counts.values()), None), next(iter(steps.values()))


def _names(names: Any, count: int) -> pd.Index:
    index = pd.RangeIndex(count) if names is None else pd.Index(names, tupleize_cols=False)
    if len(index) != count:
        raise InputError(f"names has {len(index)} entries for {count} scenarios")
    if not index.is_unique:
        raise InputError(f"the scenario name {index[index.duplicated()][0]!r} is used twice")
    return index.rename("scenario")


def _in_order(values: Any, names: pd.Index) -> Any:
    """A Series labelled by scenario is matched by label, not by position."""
    labelled = isinstance(values, pd.Series) and len(values) == len(names) and set(values.index) == set(names)
    return values.reindex(names) if labelled else values


def _clock(times: Any, step_hours: Any, steps: int) -> tuple[pd.DatetimeIndex | None, float]:
    real = isinstance(step_hours, numbers.Real) and not isinstance(step_hours, bool)
    if step_hours is not None and not (real and 0 < float(step_hours) < np.inf):
        raise InputError(f"step_hours must be a number above 0, not {step_hours!r}")
    if times is None:
        return None, float(step_hours or 1)
    try:
        index = pd.DatetimeIndex(times, name="time")
    except (TypeError, ValueError):
        raise InputError("times must be the starts of the steps, as from pandas.date_range(..., tz=...)") from None
    if len(index) != steps:
        raise InputError(f"times has {len(index)} entries for {steps} steps")
    if index.tz is None:
        raise InputError("the times have no zone; add one with tz_localize, or pass plain arrays")
    spacing = np.diff(index.tz_convert(None).to_numpy()) / np.timedelta64(1, "h")
    hours = float(step_hours or (spacing[0] if steps > 1 else 1))
    if (uneven := (np.abs(spacing - hours) > 1e-6) | (spacing <= 0)).any():
        at = int(np.argmax(uneven))
        raise InputError(f"times must rise by {abs(hours):g} h a step, but {index[at + 1]} follows {index[at]}")
    return index, hours
