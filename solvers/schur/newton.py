"""Newton's system, solved batch by batch and through the Schur complement of the first stage."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...data.description import Array
from .barrier import Barrier, Progress
from .split import Split

_DAMPING = 1e-8


class Newton:
    """Lists have an item for each barrier, the first stage's first. `each` is a `map`, which may use threads.

    Sums over batches are taken in their order, so the result does not depend on the threads.
    """

    def __init__(self, split: Split, each: Callable[..., Iterable[Any]]) -> None:
        self._first, *self._batches = split.barriers
        self._split, self._plan, self._links, self._each = split, split.elimination, split.elimination.links, each
        self._factors: list[Array] = [np.empty(0)] * len(self._batches)

    def measure(self) -> list[Progress]:
        linked = self._first.point[self._links]

        def one(batch: Barrier, values: Array) -> tuple[Progress, Array]:
            own, links = self._plan.product(values, batch.point, linked)
            return batch.measure(own), links

        progress, links = zip(*self._each(one, self._batches, self._split.values), strict=True)
        product = self._split.first_matrix @ self._first.point
        product[self._links] += sum(links)
        return [self._first.measure(product), *progress]

    def factorise(self) -> None:
        """Raises RuntimeError if the system is singular."""

        def one(k: int) -> Array:
            diagonal = self._batches[k].diagonal(_DAMPING)
            self._factors[k], half = self._plan.factorise(self._split.values[k], diagonal, _DAMPING)
            return half

        half = sum(self._each(one, range(len(self._batches))), np.zeros((len(self._links),) * 2))
        matrix = self._split.first_matrix + sp.diags_array(self._first.diagonal(_DAMPING)[:, 0])
        places = np.repeat(self._links, len(half)), np.tile(self._links, len(half))
        complement = sp.csc_array(((half + np.triu(half, 1).T).ravel(), places), shape=matrix.shape)
        # LAPACK would do too, but its threads make a small matrix a hundred times slower on a busy machine.
        self._lu = splu(sp.csc_array(matrix - complement), permc_spec="MMD_AT_PLUS_A")

    def step(self, right_side: Callable[..., Array], *arguments: list[Array]) -> list[Array]:
        """Solve for the right-hand sides that a method of the barriers gives. Return what they `follow` with."""
        plan, values, factors = self._plan, self._split.values, self._factors

        def inward(k: int) -> tuple[Array, Array]:
            own = plan.solve(factors[k], right_side(self._batches[k], *(each[k + 1] for each in arguments)))
            return own, plan.to_links(values[k], own)

        def outward(k: int) -> Array:
            return self._batches[k].follow(steps[k] - plan.solve(factors[k], plan.from_links(values[k], linked)))

        steps, links = zip(*self._each(inward, range(len(factors))), strict=True)
        side = right_side(self._first, *(each[0] for each in arguments))
        side[self._links] -= sum(links)
        first = self._lu.solve(side)
        linked = first[self._links]
        return [self._first.follow(first), *self._each(outward, range(len(factors)))]
