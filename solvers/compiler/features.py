"""Coefficients as linear maps of features: the number 1, the uncertain Params, and nonlinear terms in them.

Every coefficient of every scenario then comes from one sparse product.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core.expr import identify_mutable_parameters
from pyomo.core.expr.numvalue import value

from ...data import InputError
from ...data.description import Array, Indices
from ...models.algebra import evaluate
from ...models.blocks.block import differs

Sparse = Any
"""A SciPy CSR array. As coefficients, it has one row per coefficient and one column per feature."""


@dataclass(frozen=True)
class Data:
    """The features' values. Those that all scenarios share are stored once."""

    shared: Array
    """With zeros in the places of the varying features."""
    varying: Indices
    table: Array
    """With shape (S, varying features)."""

    def take(self, scenarios: Any) -> "Data":
        return replace(self, table=self.table[scenarios])

    def at(self, coefficients: Sparse, scenarios: Any = slice(None)) -> Array:
        """The coefficients in some scenarios: one row each, or a single row if none of them varies."""
        constant, uncertain = (coefficients @ self.shared)[None, :], self.uncertain(coefficients)
        return constant if uncertain is None else constant + self.table[scenarios] @ uncertain.T

    def summed(self, coefficients: Sparse, weights: Sparse) -> Array:
        """Weighted sums of the coefficients over scenarios, one for each row of `weights`."""
        total, uncertain = np.outer(weights.sum(axis=1), coefficients @ self.shared), self.uncertain(coefficients)
        return total if uncertain is None else total + (weights @ self.table) @ uncertain.T

    def uncertain(self, coefficients: Sparse) -> Sparse | None:
        """The map from `table` to the coefficients; None if they do not depend on it."""
        varies = np.zeros(len(self.shared), dtype=bool)
        varies[self.varying] = True
        part = coefficients[:, self.varying] if varies[coefficients.indices].any() else None  # slicing is slow
        return part if part is not None and part.nnz else None


class Features:
    """Numbers the features while a model is compiled, and evaluates them for any data. Feature 0 is the number 1."""

    def __init__(self, inputs: Mapping[str, Sequence[Any]]) -> None:
        self._sizes = {name: len(params) for name, params in inputs.items()}
        self._place = {id(p): (name, i) for name, params in inputs.items() for i, p in enumerate(params)}
        self._expressions: list[Any] = [1, *(param for params in inputs.values() for param in params)]
        self._products: dict[tuple[int, int], int] = {}
        self.number = {key: number for number, key in enumerate(self._place, 1)}
        """By the id of a Param or an expression."""

    def __len__(self) -> int:
        return len(self._expressions)

    def of(self, expression: Any) -> int:
        """A new feature for an expression that is nonlinear in the Params."""
        self.number[id(expression)] = len(self)
        self._expressions.append(expression)
        return len(self) - 1

    def product(self, first: int, second: int) -> int:
        if (first, second) not in self._products:
            self._products[first, second] = self.of(self._expressions[first] * self._expressions[second])
        return self._products[first, second]

    def data(self, values: Mapping[str, Array], count: int) -> Data:
        """The features of `count` scenarios, from inputs that each have one row or `count` rows."""
        blocks = [np.ones((1, 1)), *(values[name] for name in self._sizes)]
        blocks += [self._column(expression, values) for expression in self._expressions[1 + len(self._place) :]]
        varies = [differs(block) for block in blocks]
        shared = np.concatenate([np.zeros(b.shape[1]) if v else b[0] for b, v in zip(blocks, varies, strict=True)])
        tables = [block for block, v in zip(blocks, varies, strict=True) if v] or [np.zeros((count, 0))]
        varying = np.flatnonzero(np.repeat(varies, [block.shape[1] for block in blocks]))
        return Data(shared, varying, tables[0] if len(tables) == 1 else np.hstack(tables))

    def params(self) -> list[list[Any]]:
        """For each feature, the uncertain Params that it is made of."""
        return [[p for p in identify_mutable_parameters(each) if id(p) in self._place] for each in self._expressions]

    def leaf(self, values: Mapping[str, Array], param: Any) -> Any:
        """A Param's values by scenario, or the value of a certain one."""
        if id(param) not in self._place:
            return value(param)
        name, position = self._place[id(param)]
        return values[name][:, position]

    def _column(self, expression: Any, values: Mapping[str, Array]) -> Array:
        with np.errstate(all="ignore"):
            column = np.asarray(evaluate(expression, lambda param: self.leaf(values, param)), dtype=float)
        if not np.isfinite(column).all():
            raise InputError(f"{expression} is not a finite number in scenario {np.argmin(np.isfinite(column))}")
        return column.reshape(-1, 1)
