"""A report as one HTML page that needs no other file and no network."""

import base64
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from .report import Report, shown

_MOST_ROWS = 400
_PREVIEW_ROWS = 24
_PACKAGES = ("forebay", "pyomo", "highspy", "piqp", "numpy", "scipy", "pandas", "numba")


def page(report: Report, pictures: Mapping[str, bytes]) -> str:
    """`pictures` are the report's figures as PNG files, by name."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    template = Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        report=report,
        pictures={label(name): base64.b64encode(png).decode() for name, png in pictures.items()},
        tables=[_table(name, frame, _MOST_ROWS) for name, frame in report.tables.items()],
        details=[_table(name, frame, _PREVIEW_ROWS) for name, frame in report.details.items()],
        versions=_versions(),
    )


def label(name: str) -> str:
    """A file's name as a heading."""
    return name.replace("_", " ").capitalize()


def _table(name: str, frame: pd.DataFrame, most: int) -> dict[str, Any]:
    columns, numeric, rows = shown(frame, most)
    return {
        "heading": label(name),
        "file": f"{name}.csv",
        "columns": columns,
        "numeric": numeric,
        "rows": rows,
        "length": len(frame),
    }


def _versions() -> dict[str, str]:
    versions = {}
    for name in _PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "(not installed as a package)"
    return versions | {"Python": platform.python_version()}
