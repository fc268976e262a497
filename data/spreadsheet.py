"""CSV files that are safe to open in a spreadsheet."""

import re
from typing import Any

import pandas as pd

from .files import PathLike, atomic

# Text that already starts with the guard is guarded again, so that `unguard` is exact.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


def guard(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def unguard(value: Any) -> Any:
    """The text that `guard` was given."""
    return value[1:] if isinstance(value, str) and value.startswith("'") and _FORMULA.match(value[1:]) else value


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Write the columns of `frame`, not its index, atomically."""
    safe = frame.rename(columns=guard)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, safe.iloc[:, position].map(guard))
    with atomic(path) as scratch:
        safe.to_csv(scratch, index=False, lineterminator="\r\n")  # so that a bare CR in a cell is quoted too
