"""Every choice a reader takes, stated once for Python calls, the command line and study files."""

import codecs
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from ..clock import Zone
from ..description import Count, Description


def _encoding(name: str) -> str:
    try:
        "".encode(codecs.lookup(name).name)
    except LookupError:
        raise ValueError(f"{name!r} is not a text encoding such as 'utf-8' or 'cp1250'") from None
    return name


def _as_text(value: Any) -> Any:
    """Locations and columns may be numbers."""
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


Name = Annotated[str, BeforeValidator(_as_text)]


class ReadOptions(Description):
    """How to read a series. Whatever is left out is taken from the file, or asked for where the file is ambiguous."""

    column: Name | None = None
    """The column of values. An operator's file has a default: its price."""
    location: Name | None = None
    """The zone, hub or node: a value in a long table, or a column's name without its unit in a wide one."""
    timezone: Zone | None = None
    """The zone of stamps that state none. Offsets, a UTC column and an operator's convention win over it."""
    step_minutes: Count | None = None
    """The step of the result; by default the file's own."""
    fill: Literal["forward", "linear"] | None = None
    """How to fill gaps; by default they stay NaN."""
    duplicates: Literal["first", "last", "mean"] | None = None
    """What to take where one time has several different values; by default that is an error."""
    repeated_hour: Literal["first", "second"] | None = None
    """Which pass a local time belongs to, where the clocks went back but the table has that hour only once."""
    where: dict[str, Name] | None = None
    """Keep the rows in which these columns have these values. It overrides an operator's default for the column."""
    time_column: Name | None = None
    """The column of times in a plain table."""
    stamps: Literal["start", "end"] | None = None
    """Which end of its interval a plain table's time marks; by default the start, unless the header says otherwise."""
    day_first: bool | None = None
    """Whether 01/02/2024 is the first of February."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    """The encoding of a file that is neither Unicode nor Western European."""
    sheet: Name | None = None
    """The one sheet of a workbook, or file in a zip archive, to read; by default all."""
