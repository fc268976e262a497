"""Equations with two columns, each of which makes one a function of the other."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ...data.description import Array, Indices

_WIDEST_RATIO = 1e3
"""Of a column to its group's leader. A wider one would magnify rounding error, and spoil a problem's scaling."""
_CANCELLED = 1e-12
"""A sum of entries below this share of their sizes is zero but for rounding."""


@dataclass(frozen=True)
class Substitution:
    """x = ratio * z[group] + shift, where z has an entry for each group of columns that equations tie together."""

    group: Indices
    ratio: Array
    shift: Array
    ties: Indices
    """The equations that hold for every z. They form a tree over each group."""

    @staticmethod
    def of(equations: Any, sides: Array) -> "Substitution":
        """From those of the equations that have two entries. No entry may be zero."""
        width, rows = equations.shape[1], np.flatnonzero(np.diff(equations.indptr) == 2)
        entries = equations.indptr[rows] + np.arange(2)[:, None]
        ends, values = equations.indices[entries], equations.data[entries]
        child, parent, edge = _spanning_forest(ends, width)
        end = (ends[1, edge] == child).astype(np.intp)
        leader, ratio, shift = np.arange(width), np.ones(width), np.zeros(width)
        leader[child] = parent
        ratio[child], shift[child] = np.array([-values[1 - end, edge], sides[rows[edge]]]) / values[end, edge]
        with np.errstate(all="ignore"):
            while (leader != leader[leader]).any():  # each pass halves the way to the root
                leader, ratio, shift = leader[leader], ratio * ratio[leader], shift + ratio * shift[leader]
        is_sound = (np.abs(ratio) <= _WIDEST_RATIO) & (np.abs(ratio) >= 1 / _WIDEST_RATIO)
        apart = np.isin(leader, leader[~is_sound])
        leader[apart], ratio[apart], shift[apart] = np.flatnonzero(apart), 1.0, 0.0
        return Substitution(np.unique(leader, return_inverse=True)[1], ratio, shift, rows[edge[~apart[child]]])

    @property
    def groups(self) -> int:
        return len(self.group) - len(self.ties)

    def in_groups(self, matrix: Any) -> Any:
        """The matrix that multiplies z."""
        places = np.arange(len(self.group), dtype=np.int32), self.group.astype(np.int32)
        spread = sp.csr_array((self.ratio, places), shape=(len(self.group), self.groups))
        summed = sp.csr_array(matrix @ spread)
        largest = abs(matrix) @ np.abs(self.ratio)
        summed.data[np.abs(summed.data) <= _CANCELLED * np.repeat(largest, np.diff(summed.indptr))] = 0.0
        summed.eliminate_zeros()
        return summed

    def columns(self, z: Array) -> Array:
        return self.ratio * z[self.group] + self.shift


def _spanning_forest(ends: Indices, size: int) -> tuple[Indices, Indices, Indices]:
    """Each node that is no root, its parent, and the edge between them. Edge k joins the nodes `ends[:, k]`."""

    def graph(first: Indices, second: Indices) -> Any:
        places = first.astype(np.int32), second.astype(np.int32)
        return sp.csr_array((np.ones(len(first)), places), shape=(size + 1, size + 1))

    def keys(pairs: Any) -> Indices:
        return np.min(pairs, axis=0).astype(np.int64) * size + np.max(pairs, axis=0)

    # One more node is joined to a root in each part, so that one search covers them all.
    _, part = connected_components(graph(*ends), directed=False)
    roots = np.unique(part[:size], return_index=True)[1]
    joined = graph(np.append(ends[0], roots), np.append(ends[1], np.full(len(roots), size)))
    parent = breadth_first_order(joined, size, directed=False)[1][:size]
    child = np.flatnonzero(parent != size)
    known, edges = np.unique(keys(ends), return_index=True)
    return child, parent[child], edges[np.searchsorted(known, keys([child, parent[child]]))]
