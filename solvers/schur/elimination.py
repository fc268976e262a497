"""The order in which a scenario's Newton system is eliminated. All scenarios share it, so it is found once."""

import heapq
from typing import Any

import numpy as np

from ...data.description import Array, Indices, Mask
from . import kernels


class Elimination:
    """For half of a symmetric pattern. `is_row` covers a scenario's own nodes; higher ones are the first stage's.

    Own nodes are renumbered in `order`, and the given entries in `entry_order`. `links` lists the nodes of the first
    stage, counted from 0, that a scenario touches.
    """

    def __init__(self, is_row: Mask, first: Indices, second: Indices) -> None:
        size = len(is_row)
        own = np.maximum(first, second) < size
        self.order, later = _minimum_degree(size, first[own], second[own])
        self._sign = np.where(is_row[self.order], -1.0, 1.0)
        number = np.empty(max(size, first.max(initial=0) + 1, second.max(initial=0) + 1), dtype=np.intp)
        number[self.order] = np.arange(size)
        columns = [np.sort(number[[node, *later[node]]]) for node in self.order]
        self._start, self._row = _packed(columns)

        # A link needs only the part of a solve that it and later links touch, so the earliest touched go first.
        link, node = np.maximum(first, second)[~own], number[np.minimum(first, second)[~own]]
        by_node = link[np.argsort(node, kind="stable")]
        self.links = by_node[np.sort(np.unique(by_node, return_index=True)[1])] - size
        number[size + self.links] = size + np.arange(len(self.links))
        column, row = np.sort([number[first], number[second]], axis=0)
        self.entry_order = np.lexsort([column, row])
        self._entry_row, self._entry_column = row[self.entry_order], column[self.entry_order]

        self._own = count = int(own.sum())
        places = np.repeat(np.arange(size), np.diff(self._start)) * size + self._row
        self._place = np.searchsorted(places, self._entry_column[:count] * size + self._entry_row[:count])
        self._link_start = np.searchsorted(self._entry_row[count:], size + np.arange(len(self.links) + 1))
        lists, wanted = [], set()
        for touched in reversed(np.split(self._entry_column[count:], self._link_start[1:-1])):
            reached = _ancestors(touched, columns)
            wanted |= reached
            lists += [sorted(wanted, reverse=True), sorted(reached)]
        self._lists = _packed(lists[::-1])
        self._all = np.arange(size), np.arange(size)[::-1].copy()

    def product(self, values: Array, own: Array, links: Array) -> tuple[Array, Array]:
        """The matrices times a vector: their own parts, and the links' part summed over them."""
        return self._multiply(values, own, links, 0)

    def to_links(self, values: Array, own: Array) -> Array:
        return self._multiply(values, own, 0.0, self._own)[1]

    def from_links(self, values: Array, links: Array) -> Array:
        return self._multiply(values, 0.0, links, self._own)[0]

    def _multiply(self, values: Array, own: Array | float, links: Array | float, skip: int) -> tuple[Array, Array]:
        size = len(self.order)
        vector, product = np.zeros((2, size + len(self.links), values.shape[1]))
        vector[:size], vector[size:] = own, links
        kernels.multiply(self._entry_row[skip:], self._entry_column[skip:], values[skip:], vector, product)
        return product[:size], product[size:].sum(axis=1, keepdims=True)

    def factorise(self, values: Array, diagonal: Array, least: float) -> tuple[Array, Array]:
        """The factors of the own parts plus `diagonal`, and the upper half of what they take from the links' part."""
        factor, total = np.zeros((len(self._row), values.shape[1])), np.zeros((len(self.links),) * 2)
        factor[self._place] = values[: self._own]
        factor[self._start[:-1]] += diagonal
        kernels.factorise(self._start, self._row, least * self._sign, factor)
        links = self._link_start, self._entry_column[self._own :], values[self._own :]
        kernels.complement(self._start, self._row, factor, *links, *self._lists, np.empty(diagonal.shape), total)
        return factor, total

    def solve(self, factor: Array, vector: Array) -> Array:
        """The own parts' solution, which may overwrite `vector`."""
        vector = np.ascontiguousarray(vector)
        kernels.substitute(self._start, self._row, factor, *self._all, vector)
        return vector


def _minimum_degree(size: int, first: Indices, second: Indices) -> tuple[Indices, list[set[int]]]:
    """An order with little fill, and each node's neighbours at its turn."""
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for i, j in zip(first.tolist(), second.tolist(), strict=True):
        if i != j:
            neighbours[i].add(j)
            neighbours[j].add(i)
    queue, order = sorted((len(each), node) for node, each in enumerate(neighbours)), {}
    while queue:
        degree, node = heapq.heappop(queue)
        if node not in order and degree == len(neighbours[node]):
            order[node] = None
            for other in neighbours[node]:
                neighbours[other] |= neighbours[node]
                neighbours[other] -= {node, other}
                heapq.heappush(queue, (len(neighbours[other]), other))
    return np.array(list(order), dtype=np.intp), neighbours


def _ancestors(nodes: Indices, columns: list[Indices]) -> set[int]:
    """These nodes and all above them in the elimination tree."""
    found = set()
    for node in nodes.tolist():
        while node not in found:
            found.add(node)
            node = int(columns[node][:2][-1])
    return found


def _packed(lists: list[Any]) -> tuple[Indices, Indices]:
    starts = np.cumsum([0, *map(len, lists)], dtype=np.intp)
    return starts, np.concatenate([[], *lists]).astype(np.intp)
