"""Merge shared columns that equations keep in proportion, such as the quarter-hours of an hourly product.

The Schur solver's work grows with the square of the number of shared columns that scenarios touch.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from ...data.description import Indices
from .presolve import uncrossed
from .problem import Answer, Problem, Products
from .substitution import Substitution


class Merged:
    """`problem` has one column for each group, and lacks the equations that tie a group together.

    The original must be split by scenario, with linear rows and no integers.
    """

    def __init__(self, original: Problem) -> None:
        self._original = self.problem = original
        height, width = original.matrix.shape
        is_shared = np.ones(width + height, dtype=bool)
        is_shared[original.by_scenario] = False
        rows = np.flatnonzero(is_shared[width:] & (original.row_lower == 0) & (original.row_upper == 0))
        equations = original.matrix[rows]
        equations.eliminate_zeros()
        if not (np.diff(equations.indptr) == 2).any():
            return
        self._substitution = substitution = Substitution.of(equations, np.zeros(len(rows)))
        if not len(substitution.ties):
            return
        group, ratio, groups = substitution.group, substitution.ratio, substitution.groups
        self._ties = rows[substitution.ties]
        self._kept = np.delete(np.arange(height), self._ties)

        self._low, self._high = np.sort([original.lower / ratio, original.upper / ratio], axis=0)
        lower, upper = np.full(groups, -np.inf), np.full(groups, np.inf)
        np.maximum.at(lower, group, self._low)
        np.minimum.at(upper, group, self._high)

        new_node = np.concatenate([group, np.zeros(height, dtype=np.intp)])
        new_node[width + self._kept] = groups + np.arange(len(self._kept))
        row, first, second = original.products.row, original.products.first, original.products.second
        self.problem = Problem(
            np.bincount(group, original.cost * ratio).astype(float),
            *uncrossed(lower, upper),
            matrix=substitution.in_groups(original.matrix[self._kept]),
            row_lower=original.row_lower[self._kept],
            row_upper=original.row_upper[self._kept],
            integer=np.zeros(groups, dtype=bool),
            offset=original.offset,
            products=Products.of(
                row, group[first], group[second], original.products.value * ratio[first] * ratio[second]
            ),
            by_scenario=new_node[original.by_scenario],
            scenario_weights=original.scenario_weights,
        )

    def solved_by(self, solve: Callable[[Problem], Answer]) -> Answer:
        """The original problem's answer, from one to the smaller problem."""
        answer, original = solve(self.problem), self._original
        if self.problem is original:
            return answer
        x, duals = self._substitution.columns(answer.x), np.zeros(len(original.row_lower))
        duals[self._kept] = answer.duals
        # The ties' duals pass each group's reduced cost to the member whose bound can hold it.
        others = np.delete(np.arange(len(x)), self._tightest_members(answer))
        ties = original.matrix[self._ties][:, others]
        duals[self._ties] = spsolve(sp.csc_array(ties.T), original.reduced_costs(x, duals)[others])
        return replace(answer, x=np.clip(x, original.lower, original.upper), duals=duals)

    def _tightest_members(self, answer: Answer) -> Indices:
        """Of each group, on the side to which its reduced cost pushes it."""
        group = self._substitution.group
        pushes_down = self.problem.reduced_costs(answer.x, answer.duals)[group] > 0
        order = np.lexsort([np.where(pushes_down, -self._low, self._high), group])
        return order[np.unique(group[order], return_index=True)[1]]
