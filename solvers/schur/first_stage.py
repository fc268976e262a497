"""The first stage's part of Newton's system, once the scenarios are eliminated."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...data.description import Array, Indices, Mask
from . import kernels
from .elimination import elimination_of

_WHOLE = np.ones(1)


class FirstStage:
    """The nodes that no scenario touches are eliminated like one more scenario. That leaves a dense block of links.

    LAPACK could factorise it, but its threads make a small matrix a hundred times slower on a busy machine.
    """

    def __init__(self, matrix: Any, is_row: Mask, links: Indices) -> None:
        own = np.delete(np.arange(len(is_row)), links)
        lines = sp.coo_array(sp.triu(matrix[own][:, np.append(own, links)]))
        self._elimination = elimination_of(is_row[own], lines.row, lines.col)
        self._own, self._links = own[self._elimination.order], links
        self._values = lines.data[self._elimination.entry_order, None]
        self._factor = self._elimination.empty_factor(1)
        self._among_links = sp.coo_array(matrix[links][:, links])
        self._dense_factor = np.empty((len(links), len(links)))

    def factorise(self, diagonal: Array, taken: list[Array], least_pivot: float) -> None:
        """`taken` has the lower half of what each batch takes from the links' block."""
        elimination, block, entries = self._elimination, self._dense_factor, self._among_links
        own = elimination.factorise(self._values, _WHOLE, diagonal[self._own], least_pivot, self._factor)
        block.fill(0)
        kernels.subtract(own, elimination.links, block)
        for each in taken:
            kernels.subtract(each, np.arange(len(block)), block)
        block[entries.row, entries.col] += entries.data
        block[np.diag_indices_from(block)] += diagonal[self._links, 0]
        kernels.factorise_dense(least_pivot, block)

    def solve(self, side: Array) -> Array:
        elimination, touched = self._elimination, self._elimination.links
        own_step, link_step = elimination.solve(self._factor, side[self._own]), side[self._links]
        link_step[touched] -= elimination.to_links(self._values, _WHOLE, own_step)
        kernels.substitute_dense(self._dense_factor, link_step.reshape(-1))
        own_step -= elimination.solve(self._factor, elimination.from_links(self._values, link_step[touched]))
        step = np.empty_like(side)
        step[self._own], step[self._links] = own_step, link_step
        return step
