"""The primal-dual point of some scenarios, or of the first stage, and all of a Newton step that is not linear algebra.

Columns and rows alike are *nodes* of the symmetric matrix M = [[Q, A'], [A, 0]], which multiplies the `point`
(x, minus the rows' duals). A node's *level* is x for a column and A x for a row. Each finite limit on a level is a
*side*, with a slack and a price, whose product is its *tension*. Arrays have a line for each node or side, and a
*lane* for each scenario.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...data.description import Array, Mask

_RIGID = 1e30
_WIDE = 100
"""A column starts midway between its bounds, unless they are further apart than this."""


@dataclass(frozen=True)
class Progress:
    objective: float
    tension: float
    gap: float
    """The most by which the primal and dual objectives can differ."""
    primal_error: float
    dual_error: float


class Barrier:
    """`weight` multiplies the barrier, so that the first stage can count for as much as all scenarios together."""

    def __init__(self, is_row: Mask, cost: Array, lower: Array, upper: Array, weight: float = 1.0) -> None:
        self._is_row, self._cost, self._weight = is_row[:, None], cost, weight
        lower, upper = _shared(lower), _shared(upper)
        equal = _shared(lower == upper)
        self._fixed, self._equation, self._ranged = equal & ~self._is_row, equal & self._is_row, ~equal & self._is_row
        self._target = np.where(equal, upper, 0)
        limit = np.concatenate(np.broadcast_arrays(lower, -upper))
        live = np.isfinite(limit) & ~np.tile(equal, (2, 1))
        sides, one = np.flatnonzero(live.any(axis=1)), sp.eye_array(len(is_row))
        self._signs = sp.vstack([one, -one], format="csr")[sides]
        self._net = sp.csr_array(self._signs.T)
        self._both = abs(self._net)
        self._limit = np.where(live, limit, 0)[sides]
        # Bounds can meet in some scenarios only, as for wind in a calm. Such a side keeps a price of zero there.
        self._live = None if live[sides].all() else live[sides]
        self.sides = weight * np.broadcast_to(live.sum(axis=0), cost.shape[1])
        """How many each lane has, weighted."""
        boxed = upper - lower < _WIDE
        middle = (np.where(boxed, lower, 0) + np.where(boxed, upper, 0)) / 2
        self.point = np.where(self._is_row, 0 * cost, np.where(boxed, middle, np.clip(0, lower, upper)))
        self._slack = self._price = np.empty(0)

    def measure(self, product: Array) -> Progress:
        """Take in M @ point. The first call also sets the slacks and prices."""
        room = self._signs @ np.where(self._is_row, product, self.point) - self._limit
        if self._slack.shape != room.shape:
            self._slack = np.maximum(room, 1.0)
            self._price = self._alive(self._weight / self._slack)
        self._excess = self._alive(room - self._slack)
        miss = (self._target - product) * self._equation
        gradient = (self._cost + product - self._net @ self._price) * ~(self._is_row | self._fixed)
        self._residual = miss - gradient
        self.tension = _by_lane(self._slack, self._price)
        unproved = abs(_by_lane(self._price, self._excess).sum()) + abs(_by_lane(self.point, self._residual).sum())
        return Progress(
            objective=_by_lane(self.point, self._cost + product * np.where(self._is_row, -0.5, 0.5)).sum(),
            tension=self.tension.sum(),
            gap=self.tension.sum() + unproved,
            primal_error=max(_largest(self._excess), _largest(miss)),
            dual_error=_largest(gradient) / self._weight,
        )

    def diagonal(self, damping: float) -> Array:
        """What the barrier adds to M. `damping` keeps the sum quasi-definite, so that any order of pivots will do."""
        self._ratio = self._price / self._slack
        stiffness = self._both @ self._ratio + np.where(self._fixed, _RIGID, 1 / _RIGID)
        self._give = np.where(self._is_row, self._ranged / stiffness, 1)
        return np.where(self._is_row, -damping / self._weight - self._give, stiffness + damping * self._weight)

    def predict(self) -> Array:
        """The right-hand side for a step straight to the optimum."""
        return self._aim(-self._price)

    def correct(self, tension: Array, trust: Array) -> Array:
        """The right-hand side for a step to this tension on every side. `trust` weighs the predicted curvature."""
        wanted = self._alive(self._weight * tension) - trust * self._d_slack * self._d_price
        return self._aim(wanted / self._slack - self._price)

    def _aim(self, change: Array) -> Array:
        self._change, self._pull = change, self._net @ (change - self._ratio * self._excess)
        return self._residual + self._pull * self._give

    def follow(self, step: Array) -> Array:
        """Take in the Newton step. Give each lane's longest primal and dual lengths, with shape (2, lanes)."""
        self._step = step
        self._d_slack = self._alive(self._signs @ ((self._pull * self._is_row + step) * self._give) + self._excess)
        self._d_price = self._change - self._ratio * self._d_slack
        price = self._price if self._live is None else self._price + ~self._live
        falls = (self._d_slack / self._slack, self._d_price / price)
        return -1 / np.array([fall.min(axis=0, initial=-1e-3) for fall in falls])

    def tension_after(self, primal: Array, dual: Array) -> Array:
        """Each lane's tension if it went so far along the step."""
        first_order = primal * _by_lane(self._d_slack, self._price) + dual * _by_lane(self._slack, self._d_price)
        return np.maximum(self.tension + first_order + primal * dual * _by_lane(self._d_slack, self._d_price), 0)

    def advance(self, primal: Array, dual: Array) -> None:
        self._slack += primal * self._d_slack
        self._price += dual * self._d_price
        moved = self.point + np.where(self._is_row, dual, primal) * self._step
        self.point = np.where(self._ranged, -(self._net @ self._price), moved)

    def _alive(self, values: Array) -> Array:
        return values if self._live is None else values * self._live


def _shared(values: Any) -> Any:
    """One lane, if all are alike."""
    return values[:, :1].copy() if (values == values[:, :1]).all() else values


def _by_lane(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->j", first, second)


def _largest(values: Array) -> float:
    return max(values.max(initial=0), -values.min(initial=0))
