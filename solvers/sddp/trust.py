"""Trust regions for decisions that are carried over several stages, such as pending contracts.

Cuts describe a future of many dimensions only near the states at which they were made. Left free, each pass would
jump to a corner that no cut describes, and learn little.
"""

import time
from dataclasses import replace

import numpy as np

from ...data import SolveError
from ...data.description import Array, Mask
from ..backends.problem import Options
from ..compiler.features import Data
from ..compiler.view import View
from ..methods.extensive import extensive
from .source import Source
from .stages import Stage

Region = list[Array] | None
"""For each stage, the lowest and highest values of its own columns, with shape (2, columns). None is no limit."""

_FEW_CARRIED = 2
_PLAN_COLUMNS, _MOST_PLAN_PATHS = 200_000, 200
_RADII = (0.01, 0.05, 0.25)


def regions(source: Source, stages: list[Stage], random: np.random.Generator, seconds: float) -> list[Region]:
    """The regions worth trying: some around one good plan if much is carried, and last the whole space."""
    carried = np.zeros(source.compiled.template.width, dtype=bool)
    for stage, later in zip(stages, stages[2:], strict=False):
        carried[np.intersect1d(stage.own, later.incoming)] = True
    if max(carried[stage.incoming].sum() for stage in stages) <= _FEW_CARRIED:
        return [None]
    deadline = time.time() + seconds if np.isfinite(seconds) else None
    try:
        centre = _hedged_plan(source, carried, random, Options(deadline=deadline))
    except SolveError:
        return [None]
    size = np.where(carried, np.abs(centre[carried]).max(initial=0) or 1.0, np.inf)
    limits = [centre + np.outer([-radius, radius], size) for radius in _RADII]
    return [*([each[:, stage.own] for stage in stages] for each in limits), None]


def _hedged_plan(source: Source, carried: Mask, random: np.random.Generator, options: Options) -> Array:
    """The best plan if the carried decisions are made ahead, and all others knowing the whole of a sampled path."""
    template, lattice = source.compiled.template, source.lattice
    count = int(np.clip(_PLAN_COLUMNS // template.width, 2, _MOST_PLAN_PATHS))
    table = source.features(lattice.along(lattice.draw(count, random, stratified=True)))
    data = Data.of(table[0], source.random, table[:, source.random])
    moment, row_moment = (~carried).astype(np.intp), np.zeros_like(template.row_moment)
    np.maximum.at(row_moment, template.linear.row, moment[template.linear.columns[0]])
    nodes = np.column_stack([np.zeros(count, dtype=np.intp), np.arange(count)])
    view = View(
        replace(template, moment=moment, row_moment=row_moment), data, np.full(count, 1 / count), nodes, np.arange(2)
    )
    return extensive(view, options).x[0]
