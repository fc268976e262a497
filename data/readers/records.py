"""The selected rows of one table as values at instants of UTC."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..description import Array, Indices, Mask
from ..errors import InputError
from .layout import Layout, Role
from .local_time import readings, second_pass, zone_in
from .names import key
from .numbers import is_number, numbers
from .options import ReadOptions
from .selection import Selection
from .stamps import DAY, HOUR, OFFSETS, UNKNOWN, Seconds, Stamps, clock_span, clocks, is_stamp, stamps
from .table import Column, Table

_FLAGS = {"y": True, "yes": True, "true": True, "1": True, "n": False, "no": False, "false": False, "0": False}


@dataclass
class Records:
    instant: Seconds
    length: Seconds
    """Seconds, or 0 where only the spacing of the stamps can tell."""
    value: Array
    row: Indices
    at_end: bool
    """Whether an instant is the end of its interval."""
    zone: Any


def records(table: Table, layout: Layout, chosen: Selection, options: ReadOptions, learnt: dict[str, Any]) -> Records:
    return _Reader(table, layout, chosen, options, learnt).read()


class _Reader:
    def __init__(
        self, table: Table, layout: Layout, chosen: Selection, options: ReadOptions, learnt: dict[str, Any]
    ) -> None:
        self.table, self.layout, self.chosen, self.options, self.learnt = table, layout, chosen, options, learnt
        self.rows = chosen.rows
        time = self.column(layout.time) or self._title_date()
        times = self._stamps(time)
        dated = self._dated(time, times)
        self.rows, self.time, self.times = self.rows[dated], time.take(dated), times.take(dated)
        self.zone = self._zone()
        parts = [table.column(at).take(self.rows) for at in chosen.values]
        self.value = np.column_stack([numbers(p, options.decimal, layout.decimal, learnt) for p in parts]).ravel()
        self.second: Mask | None = None
        """Where the table says which pass of the repeated hour each row is."""

    def column(self, role: Role) -> Column | None:
        position = self.table.find(role)
        return None if position is None else self.table.column(position).take(self.rows)

    def read(self) -> Records:
        layout, side = self.layout, self.layout.stamps
        if labels := self.column(layout.label):
            offsets = self._coded(labels, {**OFFSETS, "": UNKNOWN}, "is not a known zone abbreviation")
            self.times.offset = np.where(self.times.offset == UNKNOWN, offsets, self.times.offset)
        if flags := self.column(layout.repeated):
            self.second = self._coded(flags, {**_FLAGS, "": False}, "is neither Y nor N")
        if layout.hours_across:
            hours = [int(re.sub(r"\D", "", self.table.names[at])) for at in self.chosen.values]
            each = np.arange(len(self.rows)).repeat(len(hours))
            self.rows, self.time, self.times = self.rows[each], self.time.take(each), self.times.take(each)
            return self._hours(np.resize(hours, len(each)) * HOUR - HOUR, HOUR)
        if periods := self.column(layout.period):
            return self._periods(periods, self._whole(periods, 50), 60 * (layout.minutes or 60))
        if hours := self.column(layout.hour):
            return self._numbered_hours(hours)
        ends = self._stamps(end) if (end := self.column(layout.end)) else self.times.end
        if clock := self.column(layout.clock):
            reading, until, _ = clocks(clock)
            self.times.wall = self.times.wall // DAY * DAY + reading
            if (until != UNKNOWN).any():
                wall = np.where(until == UNKNOWN, UNKNOWN, self.times.wall + clock_span(reading, until))
                ends = Stamps(wall, self.times.offset)
            side = side or ("end" if reading.min(initial=DAY) > 0 and reading.max(initial=0) == DAY else "start")
        if ends is not None:
            start = self._utc(self.times.wall)
            return self._records(start, self._lengths(start, ends, end or self.time), False)
        at_end = side == "end"
        instant = self._utc_of_ends() if at_end else self._utc(self.times.wall)
        return self._records(instant, self._usual_lengths(instant, at_end), at_end)

    def _records(self, instant: Seconds, length: Any, at_end: bool) -> Records:
        real = instant != UNKNOWN
        length = np.broadcast_to(length, real.shape)
        return Records(instant[real], length[real], self.value[real], self.rows[real], at_end, self.zone)

    def _stamps(self, column: Column) -> Stamps:
        return stamps(column, self.options.day_first, self.layout.day_first, self.learnt)

    def _title_date(self) -> Column:
        for row, cells in enumerate(self.table.titles):
            if date := next(filter(is_stamp, cells), None):
                place = np.full(len(self.rows), row + 1 - self.table.first_row)
                return Column(self.table, "", np.full(len(self.rows), date, object), place)
        raise InputError(f"{self.table.name} has the columns of {self.layout.name}, but no date in or above them")

    def _dated(self, time: Column, times: Stamps) -> Mask:
        """Rows without a time may be empty, text, repeated headers or a footer; any other is at fault."""
        dated = times.wall != UNKNOWN
        value = self.table.column(self.chosen.values[0]).take(self.rows)
        if self.layout.hours_across:
            dated &= value.text() != value.name
        last = np.flatnonzero(dated).max(initial=-1)
        for at in np.flatnonzero(~dated):
            cell = time.cell(at)
            if cell == time.name != "" or value.cell(at) == value.name or not (cell or value.cell(at)):
                continue
            if (
                cell[:1].isdigit()
                or last < 0
                or (is_number(value.cell(at)) and (at < last or re.search(r"\d:\d", cell)))
            ):
                raise time.fault(at, "is not a date or time")
            reason = f"without a time, from row {self.table.first_row + self.rows[at]} of {self.table.name}"
            reason = next((known for known in self.chosen.left_out if known.startswith("without")), reason)
            self.chosen.left_out[reason] = self.chosen.left_out.get(reason, 0) + 1
        return dated

    def _zone(self) -> Any:
        table, layout = self.table, self.layout
        positions = [at for role in (layout.time, layout.clock, layout.hour) if (at := table.find(role)) is not None]
        statements = [f"{table.names[at]} {''.join(table.units[at : at + 1])}" for at in positions]
        if layout.marks and layout.zone is None and len(self.rows):  # ENTSO-E also puts it in titles, or after ranges
            statements += re.findall(r"\((.*?)\)", f"{self.time.cell(0)} {table.titles}")
        stated = next(filter(None, map(zone_in, statements)), None)
        return getattr(self.time.cells, "tz", None) or stated or layout.zone or self.options.timezone

    def _coded(self, column: Column, meanings: dict[str, Any], problem: str) -> Any:
        codes, labels = column.labels()
        for code, label in enumerate(labels):
            if key(label) not in meanings:
                raise column.fault(np.argmax(codes == code), problem)
        return np.array([meanings[key(label)] for label in labels])[codes]

    def _whole(self, column: Column, most: int) -> Seconds:
        values = numbers(column, usual=".")
        if (wrong := ~np.isin(values, np.arange(1, most + 1))).any():
            raise column.fault(wrong.argmax(), f"is not a whole number from 1 to {most}")
        return values.astype(np.int64)

    def _readings(self, wall: Seconds, offset: Seconds) -> tuple[Seconds, Seconds]:
        local = offset == UNKNOWN
        early, late = wall - offset, wall - offset
        if local.any():
            if self.zone is None:
                raise self.time.fault(
                    local.argmax(), "has no time zone; set timezone, to 'UTC' or one like 'Europe/Berlin'"
                )
            early[local], late[local] = readings(wall[local], self.zone)
        return early, late

    def _utc(self, wall: Seconds) -> Seconds:
        """UNKNOWN for the blank rows that some operators keep for the hour that the clocks skip."""
        early, late = self._readings(wall, self.times.offset)
        blank = np.isnan(self.value)
        if (skipped := (early == UNKNOWN) & ~blank).any():
            at = skipped.argmax()
            problem = f"has a value for {np.datetime64(int(wall[at]), 's')}, a time that the clocks of {self.zone} skip"
            raise self.time.fault(
                at, f"{problem}; if the table keeps standard time, set a fixed zone such as 'Etc/GMT-1'"
            )
        second = self.second
        if second is None:
            second = second_pass(self.time, wall, early != late, blank, self.options.repeated_hour)
        return np.where(second, late, early)

    def _utc_of_ends(self) -> Seconds:
        """An interval that ends at a clock change is stamped with the reading just after it, or just before."""
        try:
            return self._utc(self.times.wall)
        except InputError as error:
            try:
                before = self._utc(self.times.wall - 1)
            except InputError:
                raise error from None
            return np.where(before == UNKNOWN, UNKNOWN, before + 1)

    def _numbered_hours(self, hours: Column) -> Records:
        reading, _, marked = clocks(hours)
        if (wrong := reading % HOUR != 0).any():
            raise hours.fault(wrong.argmax(), "is not a whole hour")
        side = self.layout.stamps or ("start" if (reading == 0).any() else "end" if (reading >= DAY).any() else None)
        if side is None:
            raise hours.fault(0, "may be the start or the end of its hour; set stamps to 'start' or 'end'")
        start = reading - HOUR * (side == "end")
        if (wrong := (start < 0) | ((start >= DAY) & (side == "start"))).any():
            raise hours.fault(wrong.argmax(), f"cannot be the {side} of an hour of the day")
        if marked.any():
            self.second = marked
        if quarters := self.column(self.layout.quarter):
            return self._hours(start + (self._whole(quarters, 4) - 1) * HOUR // 4, HOUR // 4)
        if side == "end" and self.second is None and self._counts_hours(start):
            return self._periods(hours, start // HOUR + 1, HOUR)
        return self._hours(start, HOUR)

    def _counts_hours(self, start: Seconds) -> bool:
        """Whether hours are counted from midnight (1 to 23 or 25 when the clocks change), not read off the clock."""
        day = self.times.wall // DAY * DAY
        skipped = self._readings(day + start, self.times.offset)[0] == UNKNOWN
        short = np.isin(day, day[skipped & ~np.isnan(self.value)])
        return bool((start >= DAY).any() or np.array_equal(np.unique(start[short]), np.arange(23) * HOUR))

    def _hours(self, start: Seconds, length: int) -> Records:
        wall = self.times.wall // DAY * DAY + start
        if self.layout.stamps != "start":
            # In spring, the hour that ends at the change is numbered by the clock either before or after it.
            skipped = (self._readings(wall, self.times.offset)[0] == UNKNOWN) & ~np.isnan(self.value)
            wall = np.where(skipped & ~np.isin(wall - HOUR, wall), wall - HOUR, wall)
        return self._records(self._utc(wall), length, False)

    def _periods(self, column: Column, number: Seconds, length: int) -> Records:
        day, local = self.times.wall // DAY * DAY, np.full(len(number), UNKNOWN)
        start = self._readings(day, local)[0] + (number - 1) * length
        beyond = start >= self._readings(day + DAY, local)[0]
        if (wrong := beyond & ~np.isnan(self.value)).any():
            raise column.fault(
                wrong.argmax(), f"lies beyond the end of {self.time.cell(wrong.argmax())} in {self.zone}"
            )
        return self._records(np.where(beyond, UNKNOWN, start), length, False)

    def _usual_lengths(self, instant: Seconds, at_end: bool) -> Any:
        if self.layout.minutes:
            return 60 * self.layout.minutes
        if codes := self.column("resolutioncode"):
            return self._coded(
                codes, {f"pt{minutes}m": 60 * minutes for minutes in (5, 15, 30, 60)}, "is no resolution"
            )
        wall, local = self.times.wall, (self.times.offset == UNKNOWN).all()
        if local and len(wall) > 1 and not (wall % DAY).any() and (np.abs(np.diff(wall)) == DAY).any():
            return np.abs(self._readings(wall + (-DAY if at_end else DAY), self.times.offset)[0] - instant)
        return 0

    def _lengths(self, start: Seconds, ends: Stamps, column: Column) -> Seconds:
        """Operators write the ends near a clock change in several ways, some wrong; those follow their neighbours."""
        if (absent := ends.wall == UNKNOWN).any():
            raise column.fault(absent.argmax(), "does not give the end of the interval")
        # A label after a range says nothing of its end alone, so an end is local whenever its start is.
        local = (ends.offset == UNKNOWN) | (self.times.offset == UNKNOWN)
        offset = np.where(local, self.times.offset if self.zone is None else UNKNOWN, ends.offset)
        early, late = self._readings(ends.wall, offset)
        first, second = self._readings(self.times.wall, self.times.offset)
        unclear = local & ((early != late) | (early == UNKNOWN) | (first != second))
        length = np.where(unclear, ends.wall - self.times.wall, early - start)
        length += np.where(length % 60 == 59, 1, np.where(length % 900 == 840, 60, 0)) * (not self.layout.uneven)
        if (wrong := (length <= 0) & (start != UNKNOWN)).any():
            sound = np.flatnonzero((length > 0) & (start != UNKNOWN))
            around = self.times.take(wrong)
            before, after = (self._readings(around.wall + shift, around.offset)[0] for shift in (-DAY // 4, DAY // 4))
            if (plain := (after - before == DAY // 2) | (len(sound) == 0)).any():
                raise column.fault(np.flatnonzero(wrong)[plain.argmax()], "does not end after the interval starts")
            length[wrong] = length[sound[np.maximum(np.searchsorted(sound, np.flatnonzero(wrong)) - 1, 0)]]
        return length
