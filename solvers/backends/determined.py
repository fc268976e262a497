"""The columns that have the same value in every solution of some equations."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...data.description import Array
from .substitution import Substitution

_MOST_SWEEPS = 100
_LEAST_PIVOT = 1e-3
"""A smaller entry would magnify rounding error in the column that it determines."""
_MOST_ENTRIES = 1_000_000
"""Of the normal equations. Larger ones could take longer to factorise than they save."""
_RIDGE, _PASSES = 1e-11, 8
_UNMOVED = 1e-12
"""A column is determined if a random move of about 1 along the solutions changes it by less."""


def determined(equations: Any, sides: Array) -> Array:
    """The values of most such columns, and NaN for the rest. Short equations go first, since they cost least."""
    x = _by_single_columns(equations, sides)
    free = np.isnan(x)
    rest, sides = sp.csr_array(equations[:, free]), sides - equations @ np.nan_to_num(x)
    if rest.nnz:
        substitution = Substitution.of(rest, sides)
        x[free] = substitution.columns(
            _by_least_squares(substitution.in_groups(rest), sides - rest @ substitution.shift)
        )
    return x


def _by_single_columns(equations: Any, sides: Array) -> Array:
    pattern = sp.csr_array((np.ones(equations.nnz), equations.indices, equations.indptr), shape=equations.shape)
    numbers = np.arange(equations.shape[1])
    x, free = np.zeros(len(numbers)), np.ones(len(numbers), dtype=bool)
    for _ in range(_MOST_SWEEPS):
        rows = np.flatnonzero(pattern @ free == 1)
        single = equations[rows]
        pivots, rests = single @ free, sides[rows] - single @ x
        if not (usable := np.abs(pivots) > _LEAST_PIVOT).any():
            break
        columns = (pattern[rows] @ (free * numbers)).astype(np.intp)[usable]
        x[columns], free[columns] = rests[usable] / pivots[usable], False
    return np.where(free, np.nan, x)


def _by_least_squares(equations: Any, sides: Array) -> Array:
    """Solve from two starts, 0 and a random one. Columns on which the solutions agree are determined."""
    width = equations.shape[1]
    if (np.diff(equations.indptr).astype(float) ** 2).sum() > _MOST_ENTRIES:
        return np.full(width, np.nan)
    normal = sp.csc_array(equations.T @ equations + _RIDGE * sp.eye_array(width))
    factors = splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    x = np.column_stack([np.zeros(width), np.random.default_rng(0).normal(size=width)])
    for _ in range(_PASSES):
        x += factors.solve(equations.T @ (sides[:, None] - equations @ x))
    return np.where(np.abs(x[:, 0] - x[:, 1]) < _UNMOVED, x[:, 0], np.nan)
