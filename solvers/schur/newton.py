"""Newton's system, solved batch by batch and through the Schur complement of the first stage."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...data.description import Array
from .barrier import Reach, Residuals
from .first_stage import FirstStage
from .regularisation import Regularisation
from .split import Mapper, Split

_MOST_REFINEMENTS = 3
_REFINED = 0.5
"""Refinement goes on while it leaves less than this share of the residual."""


class Newton:
    """Sums over batches are taken in their order, so the result does not depend on the threads."""

    def __init__(self, split: Split, each: Mapper) -> None:
        self._split, self._elimination = split, split.elimination
        self._first, *self._batches = split.barriers
        self._lanes, self._links = split.lanes[1:], split.elimination.links
        self._shares = [split.weights[lanes] / split.weights[0] for lanes in self._lanes]
        self._mapper = each
        self._factors = [self._elimination.empty_factor(len(shares)) for shares in self._shares]
        self._diagonals: list[Array] = [np.empty(0)] * len(self._batches)
        self._first_stage = FirstStage(split.first_matrix, split.first_is_row, self._links)

    def _each(self, work: Callable[[int], Any]) -> list[Any]:
        return self._mapper(work, len(self._batches))

    def start(self) -> Residuals:
        linked = self._first.point[self._links]

        def start_batch(k: int) -> None:
            own_product, _ = self._product(k, self._batches[k].point, linked)
            self._batches[k].start(own_product)

        self._each(start_batch)
        self._first.start(self._split.first_matrix @ self._first.point)
        return self._measure(lambda _: None)

    def advance(self, primal: Array, dual: Array) -> Residuals:
        """Take steps of these lengths, and measure the new point."""
        self._first.advance(primal[:1], dual[:1])
        return self._measure(lambda k: self._batches[k].advance(primal[self._lanes[k]], dual[self._lanes[k]]))

    def _measure(self, before: Callable[[int], None]) -> Residuals:
        """`before` is done to each batch first, while it is in the cache."""
        linked = self._first.point[self._links]

        def measure_batch(k: int) -> tuple[Array, Array]:
            before(k)
            own_product, link_product = self._product(k, self._batches[k].point, linked)
            return self._batches[k].measure(own_product), link_product

        totals, link_products = zip(*self._each(measure_batch), strict=True)
        product = self._split.first_matrix @ self._first.point
        product[self._links] += sum(link_products)
        return Residuals(*np.hstack([self._first.measure(product), *totals]))

    def largest_moves(self) -> tuple[float, float]:
        """Of x and of the rows' duals, in the last direction."""
        primal, dual = np.max([self._first.largest_moves(), *self._each(lambda k: self._batches[k].largest_moves())], 0)
        return primal, dual

    def _product(self, k: int, own: Array, linked: Array) -> tuple[Array, Array]:
        return self._elimination.product(self._split.values[k], self._shares[k], own, linked)

    def factorise(self, regularisation: Regularisation) -> None:
        least_pivot = min(regularisation.primal, regularisation.dual)

        def factorise_batch(k: int) -> Array:
            self._diagonals[k] = diagonal = self._batches[k].diagonal(regularisation)
            values = self._split.values[k]
            return self._elimination.factorise(values, self._shares[k], diagonal, least_pivot, self._factors[k])

        self._first_diagonal = self._first.diagonal(regularisation)
        self._first_stage.factorise(self._first_diagonal, self._each(factorise_batch), least_pivot)

    def direction(
        self, target: Array, second_order_weight: Array, tolerance: float | None = None
    ) -> tuple[Reach, float]:
        """Give each barrier its direction. With a `tolerance`, refine it, and give what it still misses."""
        first_side = self._first.newton_side(target[:1], second_order_weight[:1])
        sides: list[Array] = [np.empty(0)] * len(self._batches)

        def side_of(k: int) -> Array:
            side = self._batches[k].newton_side(target[self._lanes[k]], second_order_weight[self._lanes[k]])
            if tolerance is not None:
                sides[k] = side.copy()
            return side

        first_step, step_of = self._solve(first_side, side_of)
        miss = 0.0
        if tolerance is not None:
            first_step, steps, miss = self._refined(first_side, sides, first_step, self._each(step_of), tolerance)
            step_of = steps.__getitem__
        totals = self._each(lambda k: self._batches[k].take_direction(step_of(k)))
        return Reach(*np.hstack([self._first.take_direction(first_step), *totals])), miss

    def _solve(self, first_side: Array, side_of: Callable[[int], Array]) -> tuple[Array, Callable[[int], Array]]:
        """The first stage's step, and a function to call once for each batch's. It overwrites the batches' sides."""
        elimination, values, factors = self._elimination, self._split.values, self._factors

        def eliminate(k: int) -> tuple[Array, Array]:
            own_step = elimination.solve(factors[k], side_of(k))
            return own_step, elimination.to_links(values[k], self._shares[k], own_step)

        own_steps, link_sides = zip(*self._each(eliminate), strict=True)
        reduced_side = first_side.copy()
        reduced_side[self._links] -= sum(link_sides)
        first_step = self._first_stage.solve(reduced_side)
        link_step = first_step[self._links]

        def substitute_back(k: int) -> Array:
            step = own_steps[k]
            if len(link_step):
                step -= elimination.solve(factors[k], elimination.from_links(values[k], link_step))
            return step

        return first_step, substitute_back

    def _refined(
        self, first_side: Array, sides: list[Array], first_step: Array, steps: list[Array], tolerance: float
    ) -> tuple[Array, list[Array], float]:
        """Iterative refinement. Near the optimum the factors lose digits, above all where the problem is degenerate."""
        first_miss, misses, error = self._misses(first_side, sides, first_step, steps)
        for _ in range(_MOST_REFINEMENTS):
            if not error > tolerance:
                break
            first_change, change_of = self._solve(first_miss, misses.__getitem__)
            changes = self._each(change_of)
            better = first_step + first_change, [step + change for step, change in zip(steps, changes, strict=True)]
            before, (first_miss, misses, left) = error, self._misses(first_side, sides, *better)
            if left < error:
                (first_step, steps), error = better, left
            if not left < _REFINED * before:
                break
        return first_step, steps, error

    def _misses(
        self, first_side: Array, sides: list[Array], first_step: Array, steps: list[Array]
    ) -> tuple[Array, list[Array], float]:
        """What a step leaves of the right-hand sides, and the largest of that."""
        linked = first_step[self._links]

        def miss_of(k: int) -> tuple[Array, Array, float]:
            own_product, link_product = self._product(k, steps[k], linked)
            largest = self._elimination.miss(sides[k], self._diagonals[k], steps[k], own_product)
            return own_product, link_product, largest

        misses, link_products, largest = zip(*self._each(miss_of), strict=True)
        first_miss = self._split.first_matrix @ first_step
        first_miss[self._links] += sum(link_products)
        first_largest = self._elimination.miss(first_side, self._first_diagonal, first_step, first_miss)
        return first_miss, list(misses), max(first_largest, *largest)
