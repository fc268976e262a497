"""The symbolic factorisation of a scenario's Newton system. All scenarios share it, so it is found once."""

import heapq
from functools import lru_cache
from typing import Any

import numpy as np

from ...data.description import Array, Indices, Mask
from . import kernels

_LEAST_DENSE, _DENSE_PER_ROOT = 50, 2
"""A column is dense from this many entries on, and from this many times the root of the number of nodes."""


class Elimination:
    """For half of a symmetric pattern, with entries at (`first`, `second`).

    `is_row` covers a scenario's own nodes; higher ones are the first stage's. Own nodes are renumbered in `order`, and
    the given entries in `entry_order`. `links` lists the linking nodes: those of the first stage, counted from 0, that
    a scenario touches.
    """

    def __init__(self, is_row: Mask, first: Indices, second: Indices) -> None:
        size, later = len(is_row), np.maximum(first, second)
        self._own_entries = int((later < size).sum())
        self.order, neighbours = _minimum_degree(is_row, first, second)
        self._pivot_sign = np.where(is_row[self.order], -1.0, 1.0)
        self.links = np.unique(later[later >= size]) - size
        number = np.empty(len(neighbours), dtype=np.intp)
        number[self.order] = np.arange(size)
        number[size + self.links] = size + np.arange(len(self.links))

        # A column of the factor holds its pivot, and the node's neighbours at its turn. Links' lines are kept apart.
        columns = [np.sort(number[[node, *neighbours[node]]]) for node in self.order]
        self._start, self._row = _packed([column[column < size] for column in columns])
        self._border_start, self._border_link = _packed([column[column >= size] - size for column in columns])

        # Sorted by row in the lower half, the own entries come first, and then each link's.
        column, row = np.sort([number[first], number[second]], axis=0)
        self.entry_order = np.lexsort([column, row])
        row, column = (np.split(each[self.entry_order], [self._own_entries]) for each in (row, column))
        self._entry_row, self._entry_column, self._link, self._link_node = row[0], column[0], row[1] - size, column[1]
        self._place_in_factor = _places(self._start, self._row, self._entry_row, self._entry_column)
        self._place_in_border = _places(self._border_start, self._border_link, self._link, self._link_node)

    def product(self, values: Array, shares: Array, own: Array, links: Array) -> tuple[Array, Array]:
        """The matrices times a vector: their own parts, and the links' part summed by the lanes' shares."""
        product = self.from_links(values, links)
        kernels.multiply(self._entry_row, self._entry_column, values[: self._own_entries], own, product)
        return product, self.to_links(values, shares, own)

    def to_links(self, values: Array, shares: Array, own: Array) -> Array:
        """What a vector on the own nodes adds to the links' part of the product."""
        product = np.zeros((len(self.links), 1))
        kernels.to_links(self._link, self._link_node, values[self._own_entries :], shares, own, product)
        return product

    def from_links(self, values: Array, links: Array) -> Array:
        """What a vector on the links adds to the own parts of the product."""
        product = np.zeros((len(self.order), values.shape[1]))
        kernels.from_links(self._link, self._link_node, values[self._own_entries :], links, product)
        return product

    @staticmethod
    def miss(side: Array, diagonal: Array, step: Array, product: Array) -> float:
        largest = np.zeros(side.shape[1])
        kernels.miss(side, diagonal, step, product, largest)
        return float(largest.max())

    def empty_factor(self, lanes: int) -> Array:
        return np.empty((len(self._row), lanes))

    def factorise(self, values: Array, shares: Array, diagonal: Array, least_pivot: float, factor: Array) -> Array:
        """Factorise the own parts plus `diagonal`. Gives the lower half of what they take from the Schur complement."""
        factor.fill(0)
        kernels.load(self._place_in_factor, values, self._start, diagonal, factor)
        kernels.factorise(self._start, self._row, self._pivot_sign, least_pivot, factor)

        border = np.zeros((len(self._border_link), len(shares)))
        border[self._place_in_border] = values[self._own_entries :]
        pattern, total = (self._border_start, self._border_link), np.zeros((len(self.links), len(self.links)))
        kernels.carry_border(self._start, self._row, factor, *pattern, border)
        kernels.complement(self._start, factor, *pattern, border, shares, np.empty(len(shares)), total)
        return total

    def solve(self, factor: Array, vector: Array) -> Array:
        """The own parts' solution, which may overwrite `vector`."""
        vector = np.ascontiguousarray(vector)
        kernels.substitute(self._start, self._row, factor, vector)
        return vector


def elimination_of(is_row: Mask, first: Indices, second: Indices) -> Elimination:
    """Chunks of one program, the passes of a decomposition and the days of a backtest have the same pattern."""
    return _remembered(is_row.tobytes(), np.array([first, second], dtype=np.intp).tobytes())


@lru_cache(8)
def _remembered(is_row: bytes, entries: bytes) -> Elimination:
    return Elimination(np.frombuffer(is_row, dtype=bool), *np.frombuffer(entries, dtype=np.intp).reshape(2, -1))


def _minimum_degree(is_row: Mask, first: Indices, second: Indices) -> tuple[Indices, list[set[int]]]:
    """An order of the own nodes with little fill, and each one's neighbours at its turn.

    Links count as neighbours, so that few nodes gather many of them: a chain in time is eliminated by halves.
    A row waits for its columns, as in the normal equations: its own pivot is next to zero, and would cost every digit.
    It does not wait for a dense column, which would join all its rows to each other.
    """
    size = len(is_row)
    neighbours: list[set[int]] = [set() for _ in range(np.max([first, second], initial=size - 1) + 1)]
    for i, j in zip(first.tolist(), second.tolist(), strict=True):
        if i != j:
            neighbours[i].add(j)
            neighbours[j].add(i)
    dense = max(_LEAST_DENSE, _DENSE_PER_ROOT * np.sqrt(size))
    own = set(range(size))
    awaited = {node for node in np.flatnonzero(~is_row).tolist() if len(neighbours[node] & own) < dense}
    awaits = [neighbours[node] & awaited if is_row[node] else set() for node in range(size)]

    queue = sorted((len(neighbours[node]), node) for node in range(size))
    order, is_eliminated = [], [False] * size
    while queue:
        degree, node = heapq.heappop(queue)
        is_outdated = degree != len(neighbours[node])
        if is_eliminated[node] or is_outdated or awaits[node]:
            continue
        order.append(node)
        is_eliminated[node] = True
        for other in neighbours[node] & own:  # they become a clique
            neighbours[other] |= neighbours[node]
            neighbours[other] -= {node, other}
            awaits[other].discard(node)
            heapq.heappush(queue, (len(neighbours[other]), other))
    return np.array(order, dtype=np.intp), neighbours


def _places(start: Indices, row: Indices, entry_row: Indices, entry_column: Indices) -> Indices:
    """Where some entries stand in a pattern that is sorted by column and then by row."""
    height, column = row.max(initial=0) + 1, np.repeat(np.arange(len(start) - 1), np.diff(start))
    return np.searchsorted(column * height + row, entry_column * height + entry_row)


def _packed(lists: list[Any]) -> tuple[Indices, Indices]:
    """Where each list starts, and all of them end to end."""
    starts = np.cumsum([0, *map(len, lists)], dtype=np.intp)
    return starts, np.concatenate([[], *lists]).astype(np.intp)
