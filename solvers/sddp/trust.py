"""Trust regions for decisions that are carried over several stages, such as pending contracts.

Cuts describe a future of many dimensions only near the states at which they were made. Left free, each pass would
jump to a corner that no cut describes, and learn little.
"""

import numpy as np

from ...data import SolveError
from ...data.description import Array
from ..backends.problem import Options
from ..compiler.features import Data
from ..compiler.view import View
from ..methods.extensive import extensive
from .source import Source
from .stages import Stage

Region = list[Array] | None
"""For each stage, the lowest and highest values of its own columns, with shape (2, columns). None is no limit."""

_FEW_STATES = 8
_RADII = (0.01, 0.05, 0.25)


def regions(source: Source, stages: list[Stage]) -> list[Region]:
    """The regions worth trying: some around the mean-value plan if the state is large, and last the whole space."""
    if max(len(stage.incoming) for stage in stages) <= _FEW_STATES:
        return [None]
    carried = np.zeros(source.compiled.template.width, dtype=bool)
    for stage, later in zip(stages, stages[2:], strict=False):
        carried[np.intersect1d(stage.own, later.incoming)] = True
    try:
        centre = _mean_value_plan(source)
    except SolveError:
        return [None]
    size = np.where(carried, np.abs(centre[carried]).max(initial=0) or 1.0, np.inf)
    limits = [centre + np.outer([-radius, radius], size) for radius in _RADII if carried.any()]
    return [*([each[:, stage.own] for stage in stages] for each in limits), None]


def _mean_value_plan(source: Source) -> Array:
    lattice, template = source.lattice, source.compiled.template
    mean, before = source.table[0].copy(), np.ones(1)
    for k, (chances, state) in enumerate(zip(lattice.probability, lattice.state, strict=True), 1):
        shares, revealed = before @ chances, source.revealed == k
        mean[revealed], before = shares @ source.table[: len(shares), revealed], np.bincount(state, shares)
    data = Data(mean, np.empty(0, dtype=np.intp), np.empty((1, 0)))
    view = View(
        template, data, np.ones(1), np.zeros((1, 1), dtype=np.intp), np.zeros(template.moment.max() + 1, np.intp)
    )
    # Among equally good plans, an interior-point method gives a central one.
    return extensive(view, Options("piqp")).x[0]
