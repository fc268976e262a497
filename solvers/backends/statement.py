"""A problem as expressions, for a solver that takes an algebra and not matrices."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import scipy.sparse as sp

from .problem import Options, Problem


def expressions(
    problem: Problem,
    x: Sequence[Any],
    total: Callable[[Iterable[Any]], Any],
    functions: Mapping[str, Any],
    options: Options,
) -> tuple[Any, list[Any]]:
    """The objective and each row's activity, in the algebra of the variables `x`, its sum and its functions."""
    linear = sp.vstack([sp.csr_array(problem.cost[None, :]), problem.matrix], format="csr")
    terms = [_products(linear, row, x) for row in options.in_time(range(linear.shape[0]))]
    terms[0].append(problem.offset)

    products = problem.products.joined(problem.row_products, rows=1)
    for row, first, second, value in zip(
        *map(list, (products.row, products.first, products.second, products.value)), strict=True
    ):
        terms[row].append(float(value) * x[first] * x[second])

    curves, functions = problem.all_curves, {**functions, "choose": _choose}
    for formula, members, places in curves.groups:
        for term, own in options.in_time(zip(members, places, strict=True)):
            parts = [(_products(curves.inner, k, x), float(curves.shift[k])) for k in own]
            arguments = [total([*moving, shift]) if moving else shift for moving, shift in parts]
            terms[curves.row[term]].append(float(curves.value[term]) * formula.apply(arguments, functions))
    objective, *rows = map(total, options.in_time(terms))
    return objective, rows


def _products(matrix: Any, row: int, x: Sequence[Any]) -> list[Any]:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    entries = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
    return [value * x[column] for value, column in entries if value]


def _choose(condition: float, then: Any, otherwise: Any) -> Any:
    return then if condition else otherwise
