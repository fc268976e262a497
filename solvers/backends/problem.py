"""The matrix problem that every back end takes, and what it gives back."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...data import SolveError
from ...data.description import Array, Indices, Mask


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

    def jacobian(self, x: Array, rows: int) -> Any:
        slopes = np.concatenate([self.value * x[self.second], self.value * x[self.first]])
        places = np.tile(self.row, 2), np.concatenate([self.first, self.second])
        return sp.csr_array((slopes, places), shape=(rows, len(x)))

    def hessian(self, size: int) -> Any:
        """The second derivatives of the sum of all terms."""
        half = sp.csc_array((self.value, (self.first, self.second)), shape=(size, size))
        return (half + half.T).tocsc()


@dataclass(frozen=True)
class Problem:
    """Minimise offset + cost @ x + products, with row_lower <= matrix @ x + row_products <= row_upper and bounds."""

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

    @property
    def binaries(self) -> int:
        """How many switches have been made integer."""
        return int(self.integer[self.exclusive[0]].sum())

    def objective(self, x: Array) -> float:
        return float(self.offset + self.cost @ x + self.products.at(x, 1)[0])

    def reduced_costs(self, x: Array, duals: Array) -> Array:
        """The change in the objective per unit of each column, at these row duals."""
        slopes = self.cost - duals @ self.matrix
        if len(self.products):
            slopes += self.products.jacobian(x, 1).toarray()[0]
        return slopes - duals @ self.row_products.jacobian(x, len(duals)) if len(self.row_products) else slopes

    def with_columns(self, cost: Array, lower: Array, upper: Array, matrix: Any = None) -> "Problem":
        matrix = sp.csr_array((len(self.row_lower), len(cost))) if matrix is None else matrix
        return replace(
            self,
            cost=np.concatenate([self.cost, cost]),
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, upper]),
            integer=np.concatenate([self.integer, np.zeros(len(cost), dtype=bool)]),
            matrix=sp.hstack([self.matrix, matrix], format="csr"),
        )

    def with_rows(self, matrix: Any, lower: Array, upper: Array, products: Products | None = None) -> "Problem":
        return replace(
            self,
            matrix=sp.vstack([self.matrix, sp.csr_array(matrix)], format="csr"),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
            row_products=self.row_products.joined(products or Products.of(), rows=len(self.row_lower)),
        )

    def in_units(self, unit: float, money: float) -> "Problem":
        """The same problem, with columns and rows counted in `unit` and the objective in `money`."""
        if unit == money == 1:
            return self
        return replace(
            self,
            **{name: getattr(self, name) / unit for name in ("lower", "upper", "row_lower", "row_upper")},
            cost=self.cost * unit / money,
            offset=self.offset / money,
            products=replace(self.products, value=self.products.value * unit**2 / money),
            row_products=replace(self.row_products, value=self.row_products.value * unit),
        )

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


@dataclass(frozen=True)
class Options:
    solver: str = "auto"
    asked_gap: float | None = None
    deadline: float | None = None
    """By the wall clock, which workers share."""

    @property
    def gap(self) -> float:
        return 1e-6 if self.asked_gap is None else self.asked_gap

    def seconds_left(self) -> float:
        left = np.inf if self.deadline is None else self.deadline - time.time()
        if left <= 0:
            raise TimeLimitError
        return left


class TimeLimitError(SolveError):
    def __init__(self, gap: float = np.inf) -> None:
        super().__init__(gap)

    def __str__(self) -> str:
        left = f"; a gap of {self.args[0]:.3g} was left, which gap= can accept" if np.isfinite(self.args[0]) else ""
        return f"the time limit ran out before an optimum was proved{left}"
