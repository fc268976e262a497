"""Telling where a table starts and which format it has. A table of no operator's gets a layout from its content."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from ..errors import InputError, listing
from .layout import Layout
from .local_time import zone_in
from .names import bare, key
from .numbers import MISSING, is_number
from .operators import OPERATORS
from .options import ReadOptions
from .stamps import OFFSETS, is_serial, is_stamp
from .table import NotFoundError, Rows, Table

_TIME = re.compile(
    r".*(time|date|datum|zeit|stamp|interval|start|begin|dato|tid|fecha|utc|gmt).*|day|tag|ts|ds|from|von"
)
_END = re.compile(r"(?i)(?<![a-z])(end(ing|e|time|date)?|to|bis|until|he)(?![a-z])")
_HOUR = re.compile(r"(delivery|opr|trading)?(hours?|hr|he|stunde|hora|heure)(end(ing)?|beginning|start(ing)?|ofday)?")
_CLOCK = re.compile(r"\d\d?:\d\d.*|\d\d\s*[-\u2013]\s*\d\d")
_LOCATION = "location(name)?; (bidding|price)?(zone|area)(name|id)?; p?node(name|id)?; hub; region; name; site; station"
_UNIT = re.compile(r"(?i)[\[(].*[\])]|units?|-|%|[$€£]|\S*/[kmg]wh|[kmg]wh?|eur|usd|gbp|utc|kg|")


def locate_header(rows: Rows) -> int | None:
    """The row that names an operator's columns, or else the one above the first block of dated numbers."""
    for at, row in enumerate(rows):
        if len(row) > 1 and not any(map(is_stamp, row[:4])) and any(layout.fits(row) for layout in OPERATORS):
            return at
        if at >= 3 and all(sum(map(is_number, each)) and any(map(is_stamp, each)) for each in rows[at - 3 : at + 1]):
            break
    found = (_above_block(rows, test) for test in (is_stamp, is_serial))
    return next((at for at in found if at is not None), None)


def _above_block(rows: Rows, is_time: Callable[[str], bool]) -> int | None:
    dated: list[set[int]] = []
    for row in rows:
        dated.append({at for at, cell in enumerate(row) if len(row) > 1 and is_time(cell)})
        if sum(map(bool, dated)) == 30:
            break
    if not (counts := Counter(at for found in dated for at in sorted(found))):
        return None
    time = counts.most_common(1)[0][0]
    block = [at for at, found in enumerate(dated) if time in found]
    numeric = (at for at in block if any(is_number(cell) for place, cell in enumerate(rows[at]) if place != time))
    first = next(numeric, block[-1])
    while first > 0 and (time in dated[first - 1] or not any(rows[first - 1])):
        first -= 1
    above = [at for at in range(first) if len(rows[at]) > max(time, 1) and any(rows[at])][-3:]

    def merit(at: int) -> tuple[bool, bool, int, int]:
        row = rows[at]
        names = [cell for cell in row if not _UNIT.fullmatch(cell) and not is_number(cell) and not is_stamp(cell)]
        return bool(names), bool(_TIME.fullmatch(key(row[time]))) and len(names) > 1, len(set(names)), at

    header = max(above, key=merit, default=-1)
    if is_time is is_serial and (header < 0 or not any(_TIME.fullmatch(key(cell)) for cell in rows[header])):
        return None
    return header


def layout_of(table: Table, options: ReadOptions) -> Layout:
    if options.time_column is None:
        for layout in OPERATORS:
            if layout.fits(table.names) and (layout.when is None or layout.when(table)):
                return layout
    return _plain(table, options)


def holds(table: Table, position: int, test: Callable[[str], object]) -> bool:
    """Whether most of the first filled cells of a column pass a test."""
    cells = [row[position] for row in table.sample if row[position].lower() not in MISSING][:15]
    return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)


def _plain(table: Table, options: ReadOptions) -> Layout:
    names, columns = table.names, range(len(table.names))
    times = [at for at in columns if holds(table, at, is_stamp)]
    times += [at for at in columns if _TIME.fullmatch(key(names[at])) and holds(table, at, is_serial)]
    ends = [at for at in times if _marks_end(names[at])]
    if options.time_column is not None:
        time = table.named(options.time_column)
    elif not times:
        raise NotFoundError(f"{table.name} has no column of dates or times among {listing(names, 12)}")
    else:
        time = _best_time(table, [at for at in times if at not in ends] or times)
    zone = zone_in(names[time])
    layout = Layout(
        "plain table",
        time=time,
        end=None if time in ends else next((at for at in ends if zone_in(names[at]) == zone), None),
        label=next((at for at in columns if holds(table, at, lambda cell: cell[1:] and cell.lower() in OFFSETS)), None),
        stamps=options.stamps or ("end" if time in ends else "start"),
        value="price; value; lmp; preis",
        location=(_LOCATION,),
    )
    if (place := table.find(_LOCATION)) is None or place in (layout.label, time) or _holds_prices(table, place, time):
        layout = replace(layout, location=())
    if any(re.search(r"(?<![\d:+-])(?!0?0:00|12:00(:00)? AM)\d\d?:\d\d", row[time]) for row in table.sample):
        return layout
    return _with_time_of_day(table, layout, options)


def _holds_prices(table: Table, position: int, time: int) -> bool:
    """Whether a column with a name like `hub` holds a series, and not the numbers of locations."""
    if key(table.names[position]).endswith("id") or not holds(table, position, is_number):
        return False
    cells = [row[position] for row in table.sample]
    repeats = len({row[time] for row in table.sample}) < len(cells)
    return not (all(cell.isdigit() for cell in cells) and (repeats or len(set(cells)) == 1))


def _best_time(table: Table, candidates: list[int]) -> int:
    """Of several columns of times: not one of publication, then one with a clock, then one that states its zone."""

    def merit(at: int) -> tuple[bool, ...]:
        name = key(table.names[at])
        return (
            not re.search("publish|updat|creat|issue|forecast|changed", name),
            holds(table, at, lambda cell: ":" in cell),
            zone_in(table.names[at]) == "UTC" or holds(table, at, re.compile(r":\d\d(Z|[+-]\d\d:?\d\d)$").search),
            bool(re.search("start|begin|deliver", name)),
        )

    return max(candidates, key=merit)


def _with_time_of_day(table: Table, layout: Layout, options: ReadOptions) -> Layout:
    """For a column of dates alone, look for the hour in another."""
    for at, name in enumerate(table.names):
        numbered = _HOUR.fullmatch(key(bare(name))) and holds(
            table, at, re.compile(r"(?i)(he ?)?\d\d?(x|\.0)?").fullmatch
        )
        if at == layout.time or not (numbered or holds(table, at, _CLOCK.fullmatch)):
            continue
        starts = re.search("start|begin", key(name))
        side = options.stamps or ("end" if _marks_end(name) or "ending" in key(name) else "start" if starts else None)
        if numbered or (side == "end" and _HOUR.fullmatch(key(bare(name)))):
            return replace(layout, hour=at, stamps=side, end=None)
        return replace(layout, clock=at, stamps=side, end=None)
    return layout


def _marks_end(name: str) -> bool:
    return bool(_END.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)))


def value_columns(table: Table, layout: Layout) -> list[int]:
    """The columns that hold numbers, or nothing in the first rows, and have no other role."""
    roles = (layout.time, layout.end, layout.clock, layout.hour, layout.quarter, layout.period, *layout.location)
    taken = {table.find(role) for role in roles}
    free = [at for at, name in enumerate(table.names) if at not in taken and not re.fullmatch(r"(Unnamed: \d+)?", name)]
    numeric = [at for at in free if not holds(table, at, lambda cell: not is_number(cell))]
    if not (found := numeric or free):
        raise InputError(f"{table.name} has no column of values beside its times")
    return found
