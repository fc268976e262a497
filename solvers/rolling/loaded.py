"""A linear problem that stays in HiGHS while its costs and limits change, so that a solve costs a few pivots."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...data import InfeasibleError
from ...data.description import Array, Mask
from ..backends.certificate import NOISE
from ..backends.highs import Highs
from ..backends.problem import Options, Problem
from ..backends.scaling import Scaling, limits_in

_OPTIONS = Options()


class CostsAndLimits(NamedTuple):
    """What may change in a problem from one solve to the next."""

    cost: Array
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array


class Loaded:
    """The `held` columns keep the values to which `problem` fixes them.

    Each call of HiGHS takes time in proportion to the problem's size. So it gets neither those columns, nor the rows
    that they leave empty or turn into bounds.
    """

    def __init__(self, problem: Problem, held: Mask, units: Scaling) -> None:
        scaled, self._units, self._free = units.apply(problem), units, np.flatnonzero(~held)
        self._x = np.where(held, problem.lower, 0.0)
        self._shift = scaled.matrix @ (self._x / units.column)
        matrix = sp.csr_array(scaled.matrix[:, self._free])
        matrix.eliminate_zeros()
        entries = np.diff(matrix.indptr)
        self._empty, self._single, self._kept = map(np.flatnonzero, (entries == 0, entries == 1, entries > 1))
        places = matrix.indptr[self._single]
        self._column, self._factor = matrix.indices[places], matrix.data[places]

        columns, rows = np.zeros(len(self._free)), np.zeros(len(self._kept))
        self._loaded = CostsAndLimits(columns, columns, columns, rows, rows)
        self._highs = Highs(Problem(columns, columns, columns, matrix[self._kept], rows, rows, columns.astype(bool)))

    def solve(self, numbers: CostsAndLimits) -> Array:
        """An optimum. It and the `numbers` are in the problem's own units."""
        self._load(self._reduced(numbers))
        x, free = self._x.copy(), self._free
        x[free] = self._highs.solve(_OPTIONS).x * self._units.column[free]
        return np.clip(x, numbers.lower, numbers.upper)

    def _reduced(self, numbers: CostsAndLimits) -> CostsAndLimits:
        units, free, factor = self._units, self._free, self._factor
        column_unit = units.column[free]
        lower, upper = limits_in(np.array([numbers.lower[free], numbers.upper[free]]), column_unit)
        row_lower, row_upper = limits_in(np.array([numbers.row_lower, numbers.row_upper]), units.row) - self._shift
        if np.maximum(row_lower[self._empty], -row_upper[self._empty]).max(initial=0) > NOISE:
            raise InfeasibleError("the held decisions break a constraint")

        ends = row_lower[self._single] / factor, row_upper[self._single] / factor
        least, most, room = lower.copy(), upper.copy(), np.full(len(free), NOISE)
        np.maximum.at(least, self._column, np.minimum(*ends))
        np.minimum.at(most, self._column, np.maximum(*ends))
        np.maximum.at(room, self._column, NOISE / np.abs(factor))
        if (least > most + room).any():
            raise InfeasibleError("a variable's bounds cross")
        # Where a row and a bound cross by rounding, the row gives way.
        lower, upper = np.minimum(np.maximum([np.minimum(least, most), most], lower), upper)
        cost = numbers.cost[free] * column_unit / units.money
        return CostsAndLimits(cost, lower, upper, row_lower[self._kept], row_upper[self._kept])

    def _load(self, new: CostsAndLimits) -> None:
        """Tell HiGHS what has changed since the last solve."""
        model = self._highs.model
        cost, lower, upper, row_lower, row_upper = (old != each for old, each in zip(self._loaded, new, strict=True))
        for change, differs, values in (
            (model.changeColsCost, cost, (new.cost,)),
            (model.changeColsBounds, lower | upper, (new.lower, new.upper)),
            (model.changeRowsBounds, row_lower | row_upper, (new.row_lower, new.row_upper)),
        ):
            at = differs.nonzero()[0].astype(np.int32)
            change(len(at), at, *(each[at] for each in values))
        self._loaded = new
