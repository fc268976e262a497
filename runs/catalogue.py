"""Packages whose public modules are the entries of a command."""

import importlib
import json
import pkgutil
from types import ModuleType


def entries(package: ModuleType) -> list[str]:
    """The entries' names: module names with hyphens for underscores."""
    found = pkgutil.iter_modules(package.__path__)
    return sorted(module.name.replace("_", "-") for module in found if not module.name.startswith("_"))


def entry(package: ModuleType, name: str) -> ModuleType:
    if name not in entries(package):
        from ..data.errors import InputError, suggest

        raise InputError(f"unknown name {name!r}; {suggest(name, entries(package))}")
    return importlib.import_module(f"{package.__name__}.{name.replace('-', '_')}")


def print_entries(package: ModuleType, as_json: bool) -> None:
    """List the entries, each with the first line of its docstring."""
    lines = {name: (entry(package, name).__doc__ or "").partition("\n")[0] for name in entries(package)}
    width = max(map(len, lines))
    print(json.dumps({"entries": lines}) if as_json else "\n".join(f"{k:{width}}  {v}" for k, v in lines.items()))
