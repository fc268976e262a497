"""Read a study file."""

import re
import tomllib
from collections.abc import Container, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ... import models
from ...data import InputError, ReadOptions
from ...data.errors import naming, suggest
from ...data.files import PathLike
from ...data.readers.text import read_text
from ...models import Block, CVaR, ExtraConstraint, Program
from .fitted import Fitted
from .tables import ScenariosTable, SeriesTable, Settings, SolveTable, TreeTable

_EXPORTS = (getattr(models, name) for name in dir(models))
_BLOCKS = {x.kind(): x for x in _EXPORTS if isinstance(x, type) and issubclass(x, Block)}
_BLOCKS = {name: kind for name, kind in _BLOCKS.items() if kind not in (Block, ExtraConstraint)}
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_COMMAND_TABLES = ("backtest", "value")
_TABLES = ("series", "fit", "scenarios", "tree", "cvar", "solve", *_COMMAND_TABLES)


@dataclass(frozen=True)
class Study:
    """A study file whose keys have been checked. No data file has been read yet."""

    path: Path
    settings: Settings
    blocks: tuple[Block, ...]
    risk: CVaR | None
    series: dict[str, SeriesTable]
    fits: dict[str, Fitted]
    scenarios: ScenariosTable | None
    tree: TreeTable | None
    solve: SolveTable
    tables: dict[str, Any]
    """`[backtest]` and `[value]` as written; each is checked by the command that reads it."""

    @property
    def folder(self) -> Path:
        """What the study's paths are relative to."""
        return self.path.parent

    @property
    def timezone(self) -> str:
        if self.settings.timezone is None:
            raise InputError(f'{self.path.name} needs the market\'s zone at its top, as in timezone = "Europe/Berlin"')
        return self.settings.timezone

    def program(self) -> Program:
        """Read the data, and build the program that `forebay solve` solves."""
        from .assembly import assemble

        return assemble(self).program

    def describe(self) -> dict[str, str]:
        """The study's inputs by name, for a report."""
        parts = {"study": self.path.name} | {f"series {name}": table.file for name, table in self.series.items()}
        parts |= {f"block {number}": repr(block) for number, block in enumerate(self.blocks, 1)}
        return parts | ({"risk": repr(self.risk)} if self.risk else {})


def load_study(path: PathLike) -> Study:
    """Read and check a study. An unknown key is an error that suggests the nearest known one."""
    path = Path(path)
    try:
        document = _parse(read_text(path))
    except tomllib.TOMLDecodeError as error:
        backslash = "\\" in str(error) or "hex value" in str(error)
        hint = "; write paths with / or in single quotes" if backslash else ""
        raise InputError(f"{path.name} is not valid TOML: {error}{hint}") from None
    with naming(path.name):
        return _study(path, document)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # text pasted from a page often has no-break spaces between its words
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))


def _block(name: str, table: Any, series: Container[str]) -> Block:
    """A quoted number is that number, as in every other field, unless a series has it as its name."""
    block = _BLOCKS[name].from_table(table, f"[{name}]")
    quoted = {k: float(v) for k, v in block.series_names().items() if _NUMBER.fullmatch(v) and v not in series}
    return block.from_table(table | quoted, f"[{name}]") if quoted else block


def _study(path: Path, document: dict[str, Any]) -> Study:
    known = [*Settings.model_fields, *_TABLES, *_BLOCKS]
    for key in document:
        if key not in known:
            raise InputError(f"unknown key {key!r}; {suggest('cvar' if key == 'risk' else key, known)}")
    settings = Settings.from_table({k: v for k, v in document.items() if k in Settings.model_fields}, "at the top")
    if settings.timezone is not None:
        settings = settings.replace(
            timezone=ReadOptions.from_table({"timezone": settings.timezone}, "at the top").timezone
        )

    def table(name: str, kind: Any) -> Any:
        return kind.from_table(document[name], f"[{name}]") if name in document else None

    def named(name: str, kind: Any) -> dict[str, Any]:
        tables = document.get(name, {})
        if not isinstance(tables, Mapping) or not all(isinstance(each, Mapping) for each in tables.values()):
            raise InputError(f"each {name} needs a name, as in [{name}.day_ahead]")
        return {key: kind.from_table(each, f"[{name}.{key}]") for key, each in tables.items()}

    series = named("series", SeriesTable)
    blocks = [
        _block(name, each, series)
        for name, tables in document.items()
        if name in _BLOCKS
        for each in (tables if isinstance(tables, list) else [tables])
    ]
    return Study(
        path,
        settings,
        tuple(blocks),
        table("cvar", CVaR),
        series,
        named("fit", Fitted),
        table("scenarios", ScenariosTable),
        table("tree", TreeTable),
        table("solve", SolveTable) or SolveTable(),
        {name: document[name] for name in _COMMAND_TABLES if name in document},
    )
