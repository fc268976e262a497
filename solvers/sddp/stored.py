"""What a saved SDDP policy holds: the blocks, the lattice and the cuts. The stages are compiled again on loading."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from ... import models
from ...data import InputError
from ...data.clock import restored_times, zone_name
from ...data.description import Array, Description
from .lattice import Lattice
from .source import Source, source_of
from .stages import Stage, split
from .subproblem import Future, Rule

_MODEL: ContextVar[Any] = ContextVar("model", default=None)


@contextmanager
def supplying(model: Any) -> Iterator[None]:
    """Hand `restore` a model that a file cannot hold."""
    token = _MODEL.set(model)
    try:
        yield
    finally:
        _MODEL.reset(token)


def content(source: Source, rule: Rule) -> dict[str, Any]:
    lattice, times = source.lattice, source.lattice.times
    try:
        blocks = None if source.plant is None else [_table(block) for block in source.plant.blocks]
    except TypeError:
        blocks = None
    return {
        "blocks": blocks,
        "stages": source.stages,
        "lattice": {
            "outcomes": lattice.outcomes,
            "probability": lattice.probability,
            "state": [state.tolist() for state in lattice.state],
            "step_hours": lattice.step_hours,
        },
        "clock": None if times is None else [times[0].isoformat(), zone_name(times), len(times)],
        "states": _state_names(source, rule.stages),
        "checksums": _checksums(rule.stages),
        "box": rule.box,
        "region": rule.region,
        "futures": [[[future.ceilings, future.fences] for future in futures] for futures in rule.futures],
    }


def restore(saved: dict[str, Any]) -> tuple[Source, Rule]:
    times, model = None, _MODEL.get()
    if saved["clock"] is not None:
        start, zone, steps = saved["clock"]
        times = restored_times(start, zone, steps, saved["lattice"]["step_hours"])
    if model is None and saved["blocks"] is None:
        raise InputError("its model is code, which a file does not hold; use SddpPolicy.load(path, model)")
    model = [_description(table) for table in saved["blocks"]] if model is None else model
    source = source_of(model, saved["stages"], Lattice(**saved["lattice"], times=times))
    stages = split(source)
    if _state_names(source, stages) != saved["states"] or not np.allclose(_checksums(stages), saved["checksums"], 1e-9):
        raise InputError("the policy was trained on a different model; train it again")
    futures = [[Future(*each) for each in by_state] for by_state in saved["futures"]]
    return source, Rule(stages, saved["box"], futures, saved["region"])


def _state_names(source: Source, stages: list[Stage]) -> list[str]:
    columns = np.unique(np.concatenate([stage.incoming for stage in stages]))
    return [source.compiled.variables[column].name for column in columns]


def _checksums(stages: list[Stage]) -> Array:
    """Sums that a changed coefficient alters, but the order of rows and terms does not."""
    sizes = (np.abs(np.concatenate([np.concatenate(numbers) for numbers in stage.outcomes])) for stage in stages)
    return np.array([np.log1p(size[np.isfinite(size)]).sum() for size in sizes])


def _table(value: Any) -> Any:
    """Raises TypeError at anything that `forebay.models` could not build again."""
    if isinstance(value, Description) and getattr(models, type(value).__name__, None) is type(value):
        return {"class": type(value).__name__, "fields": {name: _table(each) for name, each in value.given().items()}}
    if isinstance(value, list | tuple):
        return [_table(each) for each in value]
    if isinstance(value, str | int | float | np.ndarray | None):
        return value
    raise TypeError(value)


def _description(value: Any) -> Any:
    if isinstance(value, dict):
        kind = getattr(models, value["class"], None)
        if not (isinstance(kind, type) and issubclass(kind, Description)):
            raise InputError(f"unknown block {value['class']!r}")
        return kind(**{name: _description(each) for name, each in value["fields"].items()})
    return [_description(each) for each in value] if isinstance(value, list) else value
