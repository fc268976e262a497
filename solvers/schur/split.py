"""Cut a two-stage problem into a first stage and batches of scenarios of one pattern."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...data.description import Array, Indices
from ..backends.problem import Problem
from . import kernels
from .barrier import Barrier
from .elimination import elimination_of

Mapper = Callable[[Callable[[int], Any], int], list[Any]]
"""Calls a function with each number below a count, perhaps in threads."""

BATCH_NODES, FEWEST_LANES = 40_000, 32
"""A batch's size: enough to repay the calls, during which threads wait for each other, yet small for the cache."""
_LIGHTEST = 1e-4
"""As a share of the mean weight. An unlikely scenario that limits the plan has duals as large as a likely one's."""


class Split:
    """Nodes are the problem's columns and then its rows. Those that play one part in each scenario are of one *kind*.

    The kinds of a scenario's own nodes come first; each node of the first stage is then a kind of its own.
    Each lane's costs are divided by its `weights` entry, so that an unlikely scenario is solved as well as any.
    Arrays by lane start with the first stage, which weighs as much as all scenarios together.
    """

    def __init__(self, problem: Problem, each: Mapper) -> None:
        own_nodes, weights = problem.by_scenario, problem.scenario_weights
        assert own_nodes is not None and weights is not None
        self._problem, self._width = problem, len(problem.cost)
        count, self._own_kinds = own_nodes.shape
        weights = np.maximum(weights, _LIGHTEST * weights.mean())
        self.weights = np.concatenate([[weights.sum()], weights])

        self._kind = np.full(self._width + len(problem.row_lower), -1, dtype=np.int32)
        self._kind[own_nodes] = np.arange(self._own_kinds)
        first_nodes = np.flatnonzero(self._kind < 0)
        self._kind[first_nodes] = self._own_kinds + np.arange(len(first_nodes))
        self._kind_is_row = np.concatenate([own_nodes[0], first_nodes]) >= self._width

        self._lower_half = self._kkt_matrix()
        self._pattern = self._pattern_of(own_nodes)
        self.elimination = elimination_of(self._kind_is_row[: self._own_kinds], *self._pattern.nonzero())

        size = max(1, BATCH_NODES // self._own_kinds // FEWEST_LANES) * FEWEST_LANES
        edges = [0, *range(1, count + 1, size), count + 1]
        self.lanes = [slice(*pair) for pair in pairwise(edges)]
        """Of the first stage, and then of each batch. So are `barriers`."""
        batches = [own_nodes[lanes.start - 1 : lanes.stop - 1].T for lanes in self.lanes[1:]]
        self._nodes = [first_nodes[:, None], *(nodes[self.elimination.order].copy() for nodes in batches)]
        self.barriers = self._barriers(each)
        self.values = each(lambda k: self._values(batches[k], self.lanes[k + 1]), len(batches))
        """Each batch's entries of the KKT matrix, in the elimination's order."""
        self.first_matrix, self.first_is_row = self._first_matrix(first_nodes), first_nodes >= self._width
        del self._lower_half

    @property
    def is_coupled(self) -> bool:
        """Whether any scenario touches the first stage. If none does, each lane is a problem of its own."""
        return bool(len(self.elimination.links))

    def answer(self) -> tuple[Array, Array]:
        """The present point, as the problem's columns and row duals."""
        point = np.empty(len(self._kind))
        for nodes, lanes, barrier in zip(self._nodes, self.lanes, self.barriers, strict=True):
            point[nodes] = barrier.point * np.where(nodes[:, :1] < self._width, 1, -self.weights[lanes])
        return np.clip(point[: self._width], self._problem.lower, self._problem.upper), point[self._width :]

    def _barriers(self, each: Mapper) -> list[Barrier]:
        problem = self._problem
        cost = np.concatenate([problem.cost, np.zeros(len(problem.row_lower))])
        lower = np.concatenate([problem.lower, problem.row_lower])
        upper = np.concatenate([problem.upper, problem.row_upper])

        def barrier(k: int) -> Barrier:
            nodes, weights = self._nodes[k], self.weights[self.lanes[k]]
            return Barrier(nodes[:, 0] >= self._width, cost[nodes] / weights, lower[nodes], upper[nodes])

        return [barrier(0), *each(lambda k: barrier(k + 1), len(self._nodes) - 1)]

    def _kkt_matrix(self) -> Any:
        """Half of it, with a line for each node and a column for each kind. A scenario's lines hold all its entries."""
        problem, kind = self._problem, self._kind
        curvature = problem.products.hessian(self._width).tocoo()
        half = kind[curvature.row] <= kind[curvature.col]
        entries = curvature.data[half], (curvature.row[half], curvature.col[half])
        matrix = sp.vstack([sp.csr_array(entries, shape=curvature.shape), problem.matrix], format="csr")
        shape = len(kind), len(self._kind_is_row)
        return sp.csr_array((matrix.data, kind[matrix.indices], matrix.indptr), shape=shape)

    def _pattern_of(self, own_nodes: Indices) -> Any:
        """The pairs of kinds at which any scenario has an entry."""
        starts = np.arange(self._own_kinds + 1) * len(own_nodes)
        members = np.ones(own_nodes.size), own_nodes.T.ravel(), starts
        matrix = self._lower_half
        present = sp.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
        pattern = sp.csr_array(members, shape=(self._own_kinds, len(self._kind))) @ present
        pattern.sort_indices()
        return pattern

    def _values(self, nodes: Indices, lanes: slice) -> Array:
        matrix, pattern = self._lower_half, self._pattern
        values = np.zeros((pattern.nnz, nodes.shape[1]))
        lines = matrix[nodes.ravel()]
        indices = (each.astype(np.intp) for each in (pattern.indptr, pattern.indices, lines.indptr, lines.indices))
        kernels.gather(*indices, lines.data, values)
        is_curvature = ~np.repeat(self._kind_is_row[: self._own_kinds], np.diff(pattern.indptr))
        values[is_curvature] /= self.weights[lanes]
        return values[self.elimination.entry_order]

    def _first_matrix(self, first_nodes: Indices) -> Any:
        """The KKT matrix among the first stage's nodes."""
        divisor = np.where(first_nodes < self._width, self.weights[0], 1.0)
        half = sp.diags_array(1 / divisor) @ self._lower_half[first_nodes][:, self._own_kinds :]
        return sp.csr_array(half + half.T - sp.diags_array(half.diagonal())) if len(first_nodes) else half
