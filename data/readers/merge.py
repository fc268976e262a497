"""The records of all tables as one series at the source's own step."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import InputError
from .grid import grid_origin, on_grid, spacing, utc_text
from .options import ReadOptions
from .records import Records
from .stamps import Seconds

_LONGEST_DISPATCH_SECONDS = 15 * 60


def merge(parts: Sequence[tuple[str, Records]], uneven: bool, options: ReadOptions, notes: list[str]) -> pd.Series:
    """Each part is a table's name and its records. What is done to the rows is added to `notes`."""
    instant, length, value, row = (
        np.concatenate([getattr(part, name) for _, part in parts]) for name in ("instant", "length", "value", "row")
    )
    limits = np.cumsum([len(part.row) for _, part in parts])
    at_end, zone = parts[0][1].at_end, parts[0][1].zone
    if other := next((name for name, part in parts if part.at_end != at_end), None):
        raise InputError(f"{parts[0][0]} and {other} stamp different ends of their intervals; read them apart")
    order = np.argsort(instant, kind="stable")

    def place(at: int) -> str:
        return f"{parts[int(np.searchsorted(limits, order[at], 'right'))][0]}, row {row[order[at]]}"

    instant, length, value = instant[order], length[order], value[order]
    again = np.append(False, (np.diff(instant) == 0) & (np.diff(length) == 0))
    if again.any():
        groups = pd.Series(value).groupby(np.cumsum(~again))
        first = groups.transform("first").to_numpy()
        differs = (value != first) & ~np.isnan(value)
        if differs.any() and options.duplicates is None:
            at = int(differs.argmax())
            twin = int(np.argmax((instant == instant[at]) & (value == first[at])))
            raise InputError(
                f"{utc_text(instant[at])} has two values, {first[at]:g} ({place(twin)}) and {value[at]:g} "
                f"({place(at)}); narrow the rows with location, where or sheet, or set duplicates to 'first', "
                "'last' or 'mean'"
            )
        how = f"the {options.duplicates} was taken" if differs.any() else "their values agree"
        at = int((differs if differs.any() else again).argmax())
        notes.append(f"Rows that repeat a time: {again.sum():,}, such as {utc_text(instant[at])} ({place(at)}); {how}.")
        value = groups.agg(options.duplicates if differs.any() else "first").to_numpy()
        instant, length, order = instant[~again], length[~again], order[~again]

    if not length.all():
        if len(np.unique(instant[:3])) == 1 and options.step_minutes is None:
            raise InputError(f"{place(0)}: one row does not show the length of its interval; set step_minutes")
        if not (steps := np.diff(instant)).all():
            at = int(steps.argmin())
            raise InputError(f"{utc_text(instant[at])} is in both {place(at)} and {place(at + 1)}")
        found = spacing(instant, at_end, place) if len(instant) > 1 else 60 * (options.step_minutes or 0)
        length = np.where(length > 0, length, found)
    start, end = (instant - length, instant) if at_end else (instant, instant + length)
    step = int(np.gcd.reduce(np.append(length, np.diff(start))))
    if uneven and (step < length.min() or step % 60):
        step = int(pd.Series(length).mode()[0])
        start = _dispatch_starts(start, end, step)
        notes.append(f"Intervals off the {step / 60:g}-minute grid are weighted by their duration.")
    elif (length > step).any():
        notes.append(
            f"Values of longer intervals ({(length > step).sum():,}) are held over {step / 60:g}-minute steps."
        )
    if (overlap := (start[1:] < end[:-1]) | (start[1:] >= end[1:])).any():
        at = int(overlap.argmax())
        raise InputError(f"the intervals of {place(at)} and {place(at + 1)} overlap at {utc_text(start[at + 1])}")
    return on_grid(start, end - start, value, step, grid_origin(start, end - start, step, zone))


def _dispatch_starts(start: Seconds, end: Seconds, step: int) -> Seconds:
    """A dispatch interval runs from the stamp before it. A long wait between two stamps on the grid is a gap."""
    own = np.where(end - start == step, (end - 1) // step * step, start)
    before = np.append(own[0], end[:-1])
    off_grid = (end % step != 0) | (before % step != 0)
    return np.where(off_grid & (end - before <= _LONGEST_DISPATCH_SECONDS), before, np.maximum(own, before))
