"""Small operations on Pyomo expressions."""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import relational_expr as relations
from pyomo.core.expr.numvalue import is_constant, native_numeric_types
from pyomo.repn import generate_standard_repn

from ..data import UnsupportedError


def _function(name: str) -> Any:
    return getattr(np, f"arc{name[1:]}" if name.removesuffix("h") in ("asin", "acos", "atan") else name)


def _below(left: Any, right: Any, strict: bool) -> Any:
    return np.less(left, right) if strict else np.less_equal(left, right)


_OPERATIONS: list[tuple[Any, Callable[[Any, list[Any]], Any]]] = [
    (nodes.ProductExpression, lambda _, a: a[0] * a[1]),
    (nodes.NegationExpression, lambda _, a: -a[0]),
    (nodes.DivisionExpression, lambda _, a: np.divide(a[0], a[1])),
    (nodes.PowExpression, lambda _, a: np.float_power(a[0], a[1])),
    (nodes.MaxExpression, lambda _, a: reduce(np.maximum, a)),
    (nodes.MinExpression, lambda _, a: reduce(np.minimum, a)),
    (nodes.UnaryFunctionExpression, lambda e, a: _function(e.getname())(a[0])),
    (nodes.Expr_ifExpression, lambda _, a: np.where(*a)),
    (relations.InequalityExpression, lambda e, a: _below(a[0], a[1], e.strict)),
    (relations.RangedExpression, lambda e, a: _below(a[0], a[1], e.strict[0]) & _below(a[1], a[2], e.strict[1])),
    (relations.EqualityExpression, lambda _, a: np.equal(a[0], a[1])),
]


def evaluate(expression: Any, leaf: Callable[[Any], Any]) -> Any:
    """The value of an expression with NumPy arrays, which `leaf` supplies, in place of its Params and Vars."""
    if type(expression) in native_numeric_types or isinstance(expression, bool):
        return expression
    if expression.is_named_expression_type():
        return evaluate(expression.expr, leaf)
    if not expression.is_expression_type():
        return leaf(expression)
    if isinstance(expression, nodes.SumExpression):
        return reduce(np.add, (evaluate(summand, leaf) for summand in summands(expression)), 0)
    for kind, operation in _OPERATIONS:
        if isinstance(expression, kind):
            return operation(expression, [evaluate(argument, leaf) for argument in expression.args])
    raise UnsupportedError(f"cannot evaluate {expression} over scenarios")


def summands(expression: Any) -> Iterator[Any]:
    """The terms of a sum. Pyomo nests sums of Params one level per term, too deep to recurse into."""
    waiting = [expression]
    while waiting:
        if isinstance(term := waiting.pop(), nodes.SumExpression):
            waiting.extend(term.args)
        else:
            yield term


def smaller(first: Any, second: Any) -> Any:
    """The smaller of two numbers or Param expressions; None stands for no limit."""
    if first is None or second is None:
        return second if first is None else first
    if is_constant(first) and is_constant(second):
        return min(first, second)
    return nodes.NPV_MinExpression((first, second))


def reach(expression: Any) -> tuple[Any, Any]:
    """How far below and above zero its variables' bounds let a linear expression go; None if without limit."""
    linear = generate_standard_repn(expression, compute_values=False)

    def highest(sign: int) -> Any:
        total = sign * linear.constant
        for variable, coefficient in zip(linear.linear_vars, linear.linear_coefs, strict=True):
            if not is_constant(coefficient):
                return None
            bound = variable.upper if sign * coefficient > 0 else variable.lower
            if bound is None:
                return None
            total = total + sign * coefficient * bound
        return -smaller(-total, 0)

    return highest(-1), highest(1)
