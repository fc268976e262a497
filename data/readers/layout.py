"""What a format declares about its table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from .table import Table, find

Role = str | int | None
"""A column, by its position or by patterns for its key (letters and digits, lower case) in the form `best; next`."""


@dataclass(frozen=True)
class Layout:
    """Roles whose column a file lacks are ignored, except those named in `marks`."""

    name: str
    marks: tuple[str, ...] = ()
    """Patterns for the columns that identify the format."""
    when: Callable[[Table], bool] | None = None
    """A further test, for formats that share a header."""

    time: Role = None
    """Stamps, ranges or dates. Without it, the date is in the title rows."""
    end: Role = None
    clock: Role = None
    """Times of day or ranges of them, beside a column of dates."""
    hour: Role = None
    """Numbered hours, beside a column of dates."""
    quarter: Role = None
    """The quarter within the hour, from 1."""
    period: Role = None
    """Steps of `minutes`, counted from 1 since local midnight."""
    hours_across: str | None = None
    """The pattern of the columns that each hold one hour ending."""
    repeated: Role = None
    """A flag on the second pass of the repeated hour."""
    label: Role = None
    """Abbreviations of zones, such as EDT."""
    zone: str | None = None
    """The operator's clock, unless the name of the time column states one."""
    stamps: Literal["start", "end"] | None = "start"
    minutes: int | None = None
    """The length of a row's interval, where it never varies."""
    uneven: bool = False
    """Whether extra dispatch runs cut intervals short."""

    value: Role = None
    """Without it, each column of numbers is a location."""
    location: tuple[Role, ...] = ()
    """The name of the location, then any finer identifier."""
    keep: Mapping[str, str] = field(default_factory=dict)
    """For some columns, the pattern of the keys of the cells in the rows to keep."""
    day_first: bool | None = None
    decimal: str | None = None

    def fits(self, names: list[str]) -> bool:
        return all(find(mark, names) is not None for mark in self.marks)
