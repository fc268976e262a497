"""The matrix problem that every back end takes, and what it gives back."""

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from ...data import SolveError, UnboundedError
from ...data.description import Array, Indices, Mask
from .curves import Curves

INFINITY = 1e20
"""A limit of this size or more, in the user's units, is no limit."""
DEFAULT_GAP, LEAST_GAP = 1e-6, 1e-9
"""Relative gaps. Double precision can prove none much smaller than the least."""
_ITEMS_PER_LOOK = 1_000
T = TypeVar("T")


@dataclass(frozen=True)
class Products:
    """Quadratic terms: value * x[first] * x[second], each in a row."""

    row: Indices
    first: Indices
    second: Indices
    value: Array

    @staticmethod
    def of(row: Any = (), first: Any = (), second: Any = (), value: Any = ()) -> "Products":
        row, first, second = (np.asarray(each, dtype=np.intp) for each in (row, first, second))
        return Products(row, first, second, np.asarray(value, dtype=float))

    def __len__(self) -> int:
        return len(self.value)

    def where(self, keep: Any) -> "Products":
        return Products(self.row[keep], self.first[keep], self.second[keep], self.value[keep])

    def joined(self, other: "Products", rows: int = 0, columns: int = 0) -> "Products":
        """These terms and another's, whose rows and columns are shifted."""
        mine = self.row, self.first, self.second, self.value
        theirs = other.row + rows, other.first + columns, other.second + columns, other.value
        return Products.of(*map(np.concatenate, zip(mine, theirs, strict=True)))

    def at(self, x: Array, rows: int) -> Array:
        return np.bincount(self.row, self.value * x[self.first] * x[self.second], rows).astype(float)

    def gradient(self, x: Array) -> Array:
        """Of the sum of all terms."""
        by_first = np.bincount(self.first, self.value * x[self.second], len(x))
        return np.add(by_first, np.bincount(self.second, self.value * x[self.first], len(x)), dtype=float)

    def jacobian(self, x: Array, rows: int) -> Any:
        slopes = np.concatenate([self.value * x[self.second], self.value * x[self.first]])
        places = np.tile(self.row, 2), np.concatenate([self.first, self.second])
        return sp.csr_array((slopes, places), shape=(rows, len(x)))

    def summed(self, weights: Array) -> "Products":
        """The weighted sum of the rows as one row, with like terms merged."""
        size = int(max(self.first.max(initial=0), self.second.max(initial=0))) + 1
        merged = sp.csr_array((self.value * weights[self.row], (self.first, self.second)), shape=(size, size)).tocoo()
        return Products.of(np.zeros(merged.nnz), merged.row, merged.col, merged.data).where(merged.data != 0)

    def hessian(self, size: int) -> Any:
        """The second derivatives of the sum of all terms."""
        half = sp.csc_array((self.value, (self.first, self.second)), shape=(size, size))
        return (half + half.T).tocsc()


@dataclass(frozen=True)
class Problem:
    """Minimise offset + cost @ x + products, with row_lower <= matrix @ x + row_products <= row_upper and bounds.

    `curves` adds further terms to the objective, and `row_curves` to the rows.
    """

    cost: Array
    lower: Array
    upper: Array
    matrix: Any
    row_lower: Array
    row_upper: Array
    integer: Mask
    offset: float = 0.0
    products: Products = field(default_factory=Products.of)
    row_products: Products = field(default_factory=Products.of)
    exclusive: Indices = field(default_factory=lambda: np.empty((3, 0), dtype=np.intp))
    """Columns (switch, a, b): where a and b come out both positive, the switch must be made integer."""
    by_scenario: Indices | None = None
    """For the Schur solver: each scenario's own columns and rows. Rows are counted on from the columns."""
    scenario_weights: Array | None = None
    """With `by_scenario`: the factor on each scenario's costs, which is its probability times their number."""
    curves: Curves = field(default_factory=Curves)
    row_curves: Curves = field(default_factory=Curves)

    @property
    def has_curves(self) -> bool:
        return bool(len(self.curves) or len(self.row_curves))

    @property
    def is_linear(self) -> bool:
        return not (len(self.products) or len(self.row_products) or self.has_curves)

    @property
    def all_curves(self) -> Curves:
        """The objective's in row 0, and then the rows'."""
        return self.curves.joined(self.row_curves, rows=1)

    @property
    def nonlinear_rows(self) -> Mask:
        rows = np.concatenate([self.row_products.row, self.row_curves.row])
        return np.bincount(rows, minlength=len(self.row_lower)) > 0

    @property
    def binaries(self) -> int:
        """How many switches have been made integer."""
        return int(self.integer[self.exclusive[0]].sum())

    def objective(self, x: Array) -> float:
        value = float(self.offset + self.cost @ x + self.products.at(x, 1)[0])
        return value + float(self.curves.at(x, 1)[0]) if len(self.curves) else value

    def activity(self, x: Array) -> Array:
        """The value of each row."""
        linear = self.matrix @ x
        return sum((terms.at(x, len(linear)) for terms in (self.row_products, self.row_curves) if len(terms)), linear)

    def gradient(self, x: Array) -> Array:
        gradient = self.cost + self.products.gradient(x) if len(self.products) else self.cost
        return gradient + self.curves.jacobian(x, 1).toarray()[0] if len(self.curves) else gradient

    def jacobian(self, x: Array) -> Any:
        height = len(self.row_lower)
        slopes = (terms.jacobian(x, height) for terms in (self.row_products, self.row_curves) if len(terms))
        return sum(slopes, self.matrix)

    def reduced_costs(self, x: Array, duals: Array) -> Array:
        """The change in the objective per unit of each column, at these row duals."""
        return self.gradient(x) - duals @ self.jacobian(x)

    def lagrangian(self, duals: Array) -> "Problem":
        """A problem whose objective has the Lagrangian's curvature at these duals, and whose rows have none."""
        weights = np.append(1, -duals)
        products = self.products.joined(self.row_products, rows=1).summed(weights)
        curves = self.all_curves.weighted(weights)
        curves = replace(curves, row=np.zeros_like(curves.row))
        return replace(self, products=products, curves=curves, row_products=Products.of(), row_curves=Curves())

    def without_curves(self) -> "Problem":
        return replace(self, curves=Curves(), row_curves=Curves()) if self.has_curves else self

    def with_linear_rows(self) -> "Problem":
        """A relaxation: the rows that are not linear lose their limits."""
        lower, upper = np.where(self.nonlinear_rows, [[-np.inf], [np.inf]], [self.row_lower, self.row_upper])
        return replace(self, row_lower=lower, row_upper=upper, row_products=Products.of(), row_curves=Curves())

    def pinned(self, x: Array) -> "Problem":
        """With each curve replaced by its tangent at `x`, and further rows that hold its arguments there."""
        if not self.has_curves:
            return self
        curves, height = self.all_curves, len(self.row_lower)
        slopes = curves.jacobian(x, 1 + height)
        constants = curves.at(x, 1 + height) - slopes @ x
        tangent = replace(
            self.without_curves(),
            cost=self.cost + slopes[[0]].toarray()[0],
            offset=self.offset + constants[0],
            matrix=sp.csr_array(self.matrix + slopes[1:]),
            row_lower=self.row_lower - constants[1:],
            row_upper=self.row_upper - constants[1:],
        )
        pins = curves.inner_of_width(len(x))[curves.arguments_in_use[0]]
        pins = sp.diags_array(1 / abs(pins).sum(axis=1)) @ pins
        return tangent.with_rows(pins, pins @ x, pins @ x)

    def sizes_near(self, x: Array) -> "Problem":
        """For choosing units: the curves give way to linear terms of the size of their slopes near `x`."""
        if not self.has_curves:
            return self
        slopes = self.all_curves.usual_slopes(x, 1 + len(self.row_lower))
        cost, matrix = np.abs(self.cost) + slopes[[0]].toarray()[0], sp.csr_array(abs(self.matrix) + slopes[1:])
        return replace(self.without_curves(), cost=cost, matrix=matrix)

    def with_columns(self, cost: Array, lower: Array, upper: Array, matrix: Any = None) -> "Problem":
        matrix = sp.csr_array((len(self.row_lower), len(cost))) if matrix is None else matrix
        return replace(
            self,
            cost=np.concatenate([self.cost, cost]),
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, upper]),
            integer=np.concatenate([self.integer, np.zeros(len(cost), dtype=bool)]),
            matrix=sp.hstack([self.matrix, matrix], format="csr"),
            by_scenario=None,
        )

    def with_rows(self, matrix: Any, lower: Array, upper: Array, products: Products | None = None) -> "Problem":
        return replace(
            self,
            matrix=sp.vstack([self.matrix, sp.csr_array(matrix)], format="csr"),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
            row_products=self.row_products.joined(products or Products.of(), rows=len(self.row_lower)),
            by_scenario=None,
        )

    def without_objective(self) -> "Problem":
        return replace(self, cost=np.zeros(len(self.cost)), offset=0.0, products=Products.of(), curves=Curves())

    def elastic(self, cost: Array) -> "Problem":
        """The problem of breaking the rows least, at a cost per unit each. It gains two columns a row."""
        height = len(cost)
        slack = sp.hstack([sp.eye_array(height), -sp.eye_array(height)])
        limits = np.zeros(2 * height), np.full(2 * height, np.inf)
        return self.without_objective().with_columns(np.tile(cost, 2), *limits, slack)

    def fixing(self, columns: Any, values: Array) -> "Problem":
        lower, upper, integer = self.lower.copy(), self.upper.copy(), self.integer.copy()
        lower[columns], upper[columns], integer[columns] = values, values, False
        return replace(self, lower=lower, upper=upper, integer=integer)


@dataclass(frozen=True)
class Answer:
    x: Array
    duals: Array
    """The change in the objective per unit added to each row's bounds."""
    solver: str
    slack: float = 0.0
    """How much lower the true minimum may be, if a gap is left."""
    local: bool = False
    binaries: int = 0
    """Switches that had to be made integer."""
    timed_out: bool = False
    """Whether the clock stopped the search, so that `slack` may exceed the gap."""
    setbacks: tuple[str, ...] = ()
    """Why the back ends that were tried before gave no answer."""
    search: str = ""
    """How the integers were settled, if not by one search of the whole."""


@dataclass(frozen=True)
class Options:
    solver: str = "auto"
    """The back end that the user named. It goes first, and a problem that it cannot take is refused."""
    asked_gap: float | None = None
    deadline: float | None = None
    """By the wall clock, which workers share."""
    back_ends: tuple[str, ...] = ("highs", "piqp", "ipopt")
    """The route's, in order. Each that can take a problem is tried until one's answer is certified."""
    search: str = ""
    """The route's search of a large integer problem, before HiGHS's: "windows" of time, "branching", or none."""
    split_only: bool = False
    """Whether a whole program is too large for every back end but the Schur solver."""
    clean: bool = False
    """Whether to spend a further solve on choosing among tied optima, for an answer that users will see."""
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The user's options, under the name of the solver that they are for."""

    @property
    def gap(self) -> float:
        return DEFAULT_GAP if self.asked_gap is None else max(self.asked_gap, LEAST_GAP)

    def sharing_time(self, count: int) -> "Options":
        """For the first of some solves that share the time that is left."""
        return self if self.deadline is None else replace(self, deadline=time.time() + self.seconds_left() / count)

    def without_deadline(self) -> "Options":
        """For the one last solve that turns what was found in time into a checked answer."""
        return replace(self, deadline=None)

    @property
    def has_expired(self) -> bool:
        return self.deadline is not None and time.time() >= self.deadline

    def seconds_left(self) -> float:
        left = np.inf if self.deadline is None else self.deadline - time.time()
        if left <= 0:
            raise TimeLimitError
        return left

    def in_time(self, items: Iterable[T]) -> Iterator[T]:
        """The items of a long loop, which ends in a `TimeLimitError` if time runs out."""
        for number, item in enumerate(items, 1):
            if not number % _ITEMS_PER_LOOK:
                self.seconds_left()
            yield item


class TimeLimitError(SolveError):
    def __init__(self, gap: float = np.inf) -> None:
        super().__init__(gap)

    def __str__(self) -> str:
        left = f"; a gap of {self.args[0]:.3g} was left, which gap= can accept" if np.isfinite(self.args[0]) else ""
        return f"the time limit ran out before an optimum was proved{left}"


def unbounded() -> UnboundedError:
    return UnboundedError("the program is unbounded: some decision gains without limit; bound it")
