"""Multiply Pyomo expressions out into terms: a number, times one feature, times at most two variables.

`generate_standard_repn` gives the same, but builds a new Pyomo expression for every symbolic coefficient, which would
then have to be walked again.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types, value

from ...data import InputError, UnsupportedError
from ...data.description import Indices
from ...models.algebra import evaluate, summands
from .features import Features, Sparse

NONE = -1
Term = tuple[float, int, int, int]
"""(factor, feature, column, second column). Columns that are not used are NONE."""

_MONOMIAL = nodes.MonomialTermExpression
_PRODUCTS = {_MONOMIAL, nodes.ProductExpression, nodes.NPV_ProductExpression}
_SUMS = {nodes.LinearExpression, nodes.SumExpression}


class Expansion:
    """The terms of a list of expressions. `column` numbers the free variables by id."""

    def __init__(self, features: Features, column: dict[int, int]) -> None:
        self._features, self._column = features, column
        self._terms: list[Term] = []
        self._ends: list[int] = []

    def add(self, expression: Any, owner: Any) -> None:
        try:
            self._expand(expression, 1.0, self._terms)
        except InputError as error:
            raise type(error)(f"{owner.name} {error}") from None
        self._ends.append(len(self._terms))

    def _expand(self, e: Any, scale: float, terms: list[Term]) -> None:
        kind = type(e)
        if kind in native_numeric_types:
            terms.append((scale * e, 0, NONE, NONE))
        elif (column := self._column.get(id(e))) is not None:
            terms.append((scale, 0, column, NONE))
        elif kind in _PRODUCTS:
            left, right = e.args
            if type(left) in native_numeric_types:
                self._expand(right, scale * left, terms)
            else:
                self._multiply(e, self._parts(left), self._parts(right), scale, terms)
        elif kind in _SUMS:
            for summand in e.args:  # a number times a variable is most of any model, so it is spared the call
                factor, variable = summand.args if type(summand) is _MONOMIAL else (1.0, summand)
                if type(factor) in native_numeric_types and (column := self._column.get(id(variable))) is not None:
                    terms.append((scale * factor, 0, column, NONE))
                else:
                    self._expand(summand, scale, terms)
        elif (feature := self._features.number.get(id(e))) is not None:
            terms.append((scale, feature, NONE, NONE))
        elif isinstance(e, nodes.NegationExpression):
            self._expand(e.args[0], -scale, terms)
        elif isinstance(e, nodes.SumExpression):
            for summand in summands(e):
                self._expand(summand, scale, terms)
        elif e.is_named_expression_type():
            self._expand(e.expr, scale, terms)
        elif e.is_expression_type():
            self._expand_function(e, scale, terms)
        elif e.is_variable_type() and not e.fixed:
            raise UnsupportedError(f"uses {e.name}, which is not part of the model")
        elif (number := value(e, exception=False)) is None:
            raise InputError(f"uses {e.name}, which has no value")
        else:
            terms.append((scale * number, 0, NONE, NONE))

    def _parts(self, e: Any) -> list[Term]:
        self._expand(e, 1.0, terms := [])
        return terms

    def _multiply(self, e: Any, left: list[Term], right: list[Term], scale: float, terms: list[Term]) -> None:
        for a, f, i, j in left:
            for b, g, k, m in right:
                if not (a and b):
                    continue
                if i == NONE and not g:  # data times a certain term, as in price times power
                    terms.append((scale * a * b, f, k, m))
                    continue
                if NONE not in (i, k) and (j, m) != (NONE, NONE):
                    raise UnsupportedError(f"is neither linear nor quadratic in its variables: {e}")
                feature = self._features.product(f, g) if f and g else f or g
                terms.append((scale * a * b, feature, *((k, m) if i == NONE else (i, j) if k == NONE else (i, k))))

    def _expand_function(self, e: Any, scale: float, terms: list[Term]) -> None:
        parts = [self._parts(argument) for argument in e.args]
        data_only = [all(term[2] == NONE for term in part) for part in parts]
        certain = [all(term[1:3] == (0, NONE) for term in part) for part in parts]
        last = sum(term[0] for term in parts[-1]) if parts and certain[-1] else None
        if isinstance(e, nodes.DivisionExpression) and data_only[1]:
            if last == 0:
                raise InputError(f"divides by zero in {e}")
            factor, feature = (1.0, self._features.of(1 / e.args[1])) if last is None else (1 / last, 0)
            self._multiply(e, parts[0], [(factor, feature, NONE, NONE)], scale, terms)
        elif all(certain):
            terms.append((scale * float(evaluate(e, value)), 0, NONE, NONE))
        elif all(data_only):
            terms.append((scale, self._features.of(e), NONE, NONE))
        elif isinstance(e, nodes.PowExpression) and last in (0, 1, 2):
            one = [(1.0, 0, NONE, NONE)]
            self._multiply(e, parts[0] if last else one, parts[0] if last == 2 else one, scale, terms)
        else:
            raise UnsupportedError(f"is neither linear nor quadratic in its variables: {e}")

    def collect(self) -> list[tuple[Indices, Indices, Sparse]]:
        """By degree 0, 1 and 2: rows, columns and coefficients, with like terms merged. Every row has a constant.

        Call it once all expressions have been added, so that the features are complete.
        """
        table = np.fromiter(chain.from_iterable(self._terms), float, 4 * len(self._terms)).reshape(-1, 4)
        factor, (feature, *pair) = table[:, 0], table[:, 1:].astype(np.intp).T
        row = np.repeat(np.arange(len(self._ends)), np.diff(self._ends, prepend=0).astype(np.intp))
        columns, width, collected = -np.sort(-np.array(pair), axis=0), max(len(self._column), 1), []
        for degree in range(3):
            here = np.flatnonzero((columns != NONE).sum(axis=0) == degree)
            shape = (max(len(self._ends), 1), *[width] * degree)
            keys = np.ravel_multi_index((row[here], *columns[:degree, here]), shape)
            unique, slot = np.unique(keys, return_inverse=True) if degree else (np.arange(len(self._ends)), keys)
            merged = sp.csr_array((factor[here], (slot, feature[here])), shape=(len(unique), len(self._features)))
            merged.eliminate_zeros()
            kept = np.flatnonzero(np.diff(merged.indptr)) if degree else unique
            places = np.array(np.unravel_index(unique[kept], shape), dtype=np.intp)
            collected.append((places[0], places[1:], merged[kept]))
        return collected


class Bounds:
    """Limits that are numbers, expressions of the data, or None for `infinite`."""

    def __init__(self, features: Features, limits: Sequence[Any], owners: Sequence[Any], infinite: float) -> None:
        self._symbolic = [i for i, x in enumerate(limits) if x is not None and type(x) not in native_numeric_types]
        self._expansion, numbers = Expansion(features, {}), [infinite if x is None else x for x in limits]
        for i in self._symbolic:
            self._expansion.add(limits[i], owners[i])
            numbers[i] = 0
        self._numbers = np.array(numbers, dtype=float)

    def collect(self) -> Sparse:
        symbolic = self._expansion.collect()[0][2].tocoo()
        count = len(self._numbers)
        rows = np.concatenate([np.arange(count), np.array(self._symbolic, dtype=np.intp)[symbolic.row]])
        features = np.concatenate([np.zeros(count, dtype=np.intp), symbolic.col])
        values = np.concatenate([self._numbers, symbolic.data])
        return sp.csr_array((values, (rows, features)), shape=(count, symbolic.shape[1]))
