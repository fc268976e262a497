"""Coefficients as linear maps of features: the number 1, the uncertain Params, and nonlinear terms in them.

Every coefficient of every scenario then comes from one sparse product.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import identify_mutable_parameters
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types, value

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
        part = coefficients[:, self.varying] if len(self.varying) else None
        return part if part is not None and part.nnz else None


class Features:
    """Takes Param expressions apart when a model is compiled, and evaluates the parts for any data."""

    def __init__(self, inputs: Mapping[str, Sequence[Any]]) -> None:
        self._sizes = {name: len(params) for name, params in inputs.items()}
        self._params = [param for params in inputs.values() for param in params]
        self._place = {id(p): (name, i) for name, params in inputs.items() for i, p in enumerate(params)}
        self._number = {key: number for number, key in enumerate(self._place, 1)}
        self._nonlinear: list[Any] = []

    def __len__(self) -> int:
        return 1 + len(self._number)

    def matrix(self, expressions: Sequence[Any]) -> Sparse:
        """The expressions as coefficients. Later calls may add features, so resize the result after the last."""
        starts, features, factors = [0], [], []
        for expression in expressions:
            if type(expression) in native_numeric_types:
                features.append(0)
                factors.append(expression)
            else:
                terms = self._terms(expression)
                features.extend(terms)
                factors.extend(terms.values())
            starts.append(len(features))
        entries = np.array(factors, dtype=float), np.array(features, dtype=np.int32), np.array(starts, dtype=np.int32)
        matrix = sp.csr_array(entries, shape=(len(expressions), len(self)))
        matrix.eliminate_zeros()
        return matrix

    def _terms(self, expression: Any) -> dict[int, float]:
        if type(expression) in native_numeric_types:
            return {0: expression}
        if id(expression) in self._number:
            return {self._number[id(expression)]: 1.0}
        if expression.is_named_expression_type():
            return self._terms(expression.expr)
        if not expression.is_expression_type():
            if (number := value(expression, exception=False)) is None:
                raise InputError(f"{expression.name} has no value")
            return {0: number}
        parts = [self._terms(argument) for argument in expression.args]
        if isinstance(expression, nodes.SumExpression):
            total: dict[int, float] = {}
            for part in parts:
                for feature, factor in part.items():
                    total[feature] = total.get(feature, 0.0) + factor
            return total
        if isinstance(expression, nodes.NegationExpression):
            return _scaled(parts[0], -1.0)
        constant = [part.keys() == {0} for part in parts]
        if isinstance(expression, nodes.ProductExpression) and any(constant):
            return _scaled(parts[1], parts[0][0]) if constant[0] else _scaled(parts[0], parts[1][0])
        if isinstance(expression, nodes.DivisionExpression) and constant[1]:
            if parts[1][0] == 0:
                raise InputError(f"{expression} divides by zero")
            return _scaled(parts[0], 1 / parts[1][0])
        if all(constant):
            return {0: float(evaluate(expression, value))}
        self._nonlinear.append(expression)
        self._number[id(expression)] = len(self)
        return {len(self) - 1: 1.0}

    def data(self, values: Mapping[str, Array], count: int) -> Data:
        """The features of `count` scenarios, from inputs that each have one row or `count` rows."""
        blocks = [np.ones((1, 1)), *(values[name] for name in self._sizes)]
        blocks += [self._column(expression, values) for expression in self._nonlinear]
        varies = [differs(block) for block in blocks]
        shared = np.concatenate([np.zeros(b.shape[1]) if v else b[0] for b, v in zip(blocks, varies, strict=True)])
        tables = [block for block, v in zip(blocks, varies, strict=True) if v] or [np.zeros((count, 0))]
        varying = np.flatnonzero(np.repeat(varies, [block.shape[1] for block in blocks]))
        return Data(shared, varying, tables[0] if len(tables) == 1 else np.hstack(tables))

    def params(self) -> list[list[Any]]:
        """For each feature, the uncertain Params that it is made of."""
        within = ([p for p in identify_mutable_parameters(each) if id(p) in self._place] for each in self._nonlinear)
        return [[], *([param] for param in self._params), *within]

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


def _scaled(terms: dict[int, float], factor: float) -> dict[int, float]:
    return {feature: factor * each for feature, each in terms.items()}
