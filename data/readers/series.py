"""Reading one series, from any source."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..clock import zone_name
from ..errors import InputError, listing
from .detect import layout_of, locate_header
from .grid import Times, resample, runs
from .layout import Layout
from .merge import merge
from .names import advice, key
from .options import ReadOptions
from .records import Records, records
from .selection import Selection, select, several
from .sheets import tables
from .sources import members, paths
from .table import AmbiguousError, NotFoundError, Table, from_frame

_Selected = tuple[Table, Layout, Selection]


def read_series(source: Any, **options: Any) -> pd.Series:
    """One series of floats on a regular UTC grid of interval starts, with NaN at gaps.

    `source` is a file, a folder, a glob, a list of these, a DataFrame or a Series. The format is detected. The options
    are the fields of `ReadOptions`: above all `column`, `location`, `timezone`, `step_minutes` and `fill`.

    The result's `attrs` hold the `format`, `column`, `location` and `timezone` that were found, the `filled` times as
    ISO text, and `notes` on every gap, repeated time and row left out.
    """
    asked = ReadOptions.from_table(options, "read_series")
    notes: list[str] = []
    parts = _agreeing(_parts(source, asked, notes), _name(source), asked)
    reasons = sum((Counter(part.chosen.left_out) for part in parts), Counter[str]())
    notes += [f"Rows left out: {count:,} {reason}." for reason, count in reasons.items()]
    first = parts[0]
    series = merge([(part.name, part.found) for part in parts], first.layout.uneven, asked, notes)
    location = first.chosen.locations[0] if first.chosen.locations else None
    series.name = first.chosen.name if asked.column or not location else location
    if series.isna().all():
        raise InputError(f"{_name(source)} has no values for {series.name!r}")

    series = _filled(series, asked.fill, notes)
    if asked.step_minutes is not None:
        series = resample(series.tz_convert(first.found.zone or asked.timezone or "UTC"), asked.step_minutes)
        series = series.tz_convert("UTC")
    if series.hasnans:
        notes.append(f"Steps without a value: {_spans(series.isna())}.")
    zone = None if first.found.zone is None else zone_name(series.index[:1].tz_convert(first.found.zone))
    series.attrs.update(
        format=first.layout.name, column=first.chosen.name, location=location, timezone=zone, notes=tuple(notes)
    )
    return series


@dataclass
class _Part:
    name: str
    layout: Layout
    chosen: Selection
    found: Records


def _name(source: Any) -> str:
    if isinstance(source, pd.DataFrame | pd.Series):
        return f"the {type(source).__name__}"
    return listing(map(_name, source), 3) if isinstance(source, list | tuple) else str(source)


def _selections(source: Any, asked: ReadOptions, notes: list[str]) -> Iterator[_Selected]:
    if isinstance(source, pd.DataFrame | pd.Series):
        if len(source):
            yield _selected(from_frame(source, _name(source)), asked)
    elif isinstance(source, list | tuple):
        for each in source:
            yield from _selections(each, asked, notes)
    else:
        for path in paths(source):
            yield from _in_file(path, asked, notes)


def _selected(table: Table, asked: ReadOptions) -> _Selected:
    layout = layout_of(table, asked)
    return table, layout, select(table, layout, asked)


def _in_file(path: Path, asked: ReadOptions, notes: list[str]) -> Iterator[_Selected]:
    """Every file must have the series. Within a workbook or an archive, parts that lack it are passed over."""
    used, inner = False, []
    no_table: list[NotFoundError] = []
    no_column: list[NotFoundError] = []
    for member in members(path):
        inner += member.inner[-1:]
        for table in tables(member, locate_header, "table of times and values", asked.encoding, asked.sheet):
            if isinstance(table, NotFoundError):
                no_table.append(table)
            elif table.sample:
                try:
                    yield _selected(table, asked)
                    used = True
                except NotFoundError as error:
                    no_column.append(error)
    if used:
        notes += [f"Passed over: {error}." for error in no_column + no_table]
    elif no_column or no_table:
        raise (no_column + no_table)[0]
    elif asked.sheet is not None and inner:
        raise InputError(f"{path} has no sheet or file {asked.sheet!r} with data; {advice(asked.sheet, inner)}")
    else:
        raise InputError(f"{path} has no rows of data")


def _parts(source: Any, asked: ReadOptions, notes: list[str]) -> list[_Part]:
    learnt: dict[str, Any] = {}

    def read(table: Table, layout: Layout, chosen: Selection) -> _Part:
        found = records(table, layout, chosen, asked, learnt)
        found.row = found.row + table.first_row
        return _Part(table.name, layout, chosen, found)

    parts: list[Any] = []
    locations: dict[str, str] = {}
    for table, layout, chosen in _selections(source, asked, notes):
        locations.update((name.casefold(), name) for name in chosen.locations)
        if len(chosen.rows) and (asked.location is not None or len(locations) <= 1):
            try:
                parts.append(read(table, layout, chosen))
            except AmbiguousError:  # a later table may show the order of day and month, or the decimal mark
                parts.append((table, layout, chosen))
    if asked.location is None and len(locations) > 1:
        raise several(_name(source), "location", list(locations.values()))
    if asked.location is not None and locations and not parts:
        known = list(locations.values())
        raise InputError(f"{_name(source)} has no location {asked.location!r}; {advice(asked.location, known)}")
    return [part if isinstance(part, _Part) else read(*part) for part in parts]


def _agreeing(parts: list[_Part], source: str, asked: ReadOptions) -> list[_Part]:
    """The parts that have rows, provided that they hold the same kind of series."""
    if not (parts := [part for part in parts if len(part.found.row)]):
        raise InputError(f"{source or 'an empty list of files'} has no rows of data")
    first = parts[0]
    for part in parts:
        kinds = [f"{each.layout.name} ({each.chosen.name})" for each in (first, part)]
        if key(kinds[0]) != key(kinds[1]) and (part.layout.name != first.layout.name or asked.column is None):
            raise InputError(f"{first.name} is {kinds[0]}, but {part.name} is {kinds[1]}; read them apart")
    return parts


def _filled(series: pd.Series, how: str | None, notes: list[str]) -> pd.Series:
    """Gaps are filled at the source's own step, so that a short one costs a longer step none of its real values."""
    gaps = series.isna()
    if how is not None:
        series = series.ffill() if how == "forward" else series.interpolate(limit_area="inside")
    filled = gaps & series.notna()
    if filled.any():
        notes.append(f"Steps filled ({how}): {_spans(filled)}.")
    series.attrs["filled"] = Times.of(series.index[filled.to_numpy()])
    return series


def _spans(flags: pd.Series) -> str:
    found = runs(flags)
    shown = ", ".join(f"{length:,} from {flags.index[at]:%Y-%m-%d %H:%M} UTC" for at, length in found[:3])
    return f"{flags.sum():,} ({shown}" + (f", and {len(found) - 3:,} more gaps)" if len(found) > 3 else ")")
