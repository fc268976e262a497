"""Walk a path model's expressions once, into a sparse template that holds for any data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn

from ...data import UnsupportedError
from ...data.description import Indices, Mask
from ...models.programs.path import PathModel
from .features import Features, Sparse


@dataclass(frozen=True)
class Terms:
    """Entries of a matrix: `value` times one variable, or times the product of two, in a row."""

    row: Indices
    columns: Indices
    """With shape (1, entries) for linear terms and (2, entries) for quadratic ones."""
    value: Sparse

    def where(self, keep: Any) -> "Terms":
        return Terms(self.row[keep], self.columns[:, keep], self.value[keep])


@dataclass(frozen=True)
class Template:
    """One scenario's problem, which maximises profit. It holds only arrays, so workers can receive it."""

    moment: Indices
    lower: Sparse
    upper: Sparse
    integer: Mask
    follows: Mask
    exclusive: Indices
    """Columns (switch, a, b), with shape (3, pairs). The switches are not in `integer` until they prove needed."""
    linear: Terms
    quadratic: Terms
    row_lower: Sparse
    row_upper: Sparse
    row_moment: Indices
    physics: Mask
    priced: Indices
    """The rows whose duals the solution reports."""
    profit_constant: Sparse
    profit_linear: Terms
    profit_quadratic: Terms

    @property
    def width(self) -> int:
        return len(self.moment)


@dataclass(frozen=True)
class Compiled:
    """A template with the way back to the model it came from."""

    template: Template
    features: Features
    variables: list[Any]
    column: dict[int, int]
    """By the id of a scalar Var."""
    rows: list[Any]
    sign: int
    """1 if the model maximises; -1 if it minimises, so that profit is minus its objective."""


def compiled(path: PathModel) -> Compiled:
    """The template of a path model, made on first use."""
    if path.compiled is None:
        with PauseGC():
            path.compiled = _compile(path)
    return path.compiled


class _Walk:
    """Collects the linear and quadratic terms of expressions."""

    def __init__(self, column: dict[int, int]) -> None:
        self.column = column
        self.rows: tuple[list[int], list[int]] = [], []
        self.columns: tuple[list[int], list[int]] = [], []
        self.values: tuple[list[Any], list[Any]] = [], []

    def add(self, row: int, expression: Any, owner: Any) -> Any:
        """Record the expression's terms, and return its constant."""
        form = generate_standard_repn(expression, compute_values=False)
        if form.nonlinear_expr is not None:
            raise UnsupportedError(
                f"{owner.name} is neither linear nor quadratic in its variables: {form.nonlinear_expr}"
            )
        try:
            self.columns[0].extend([self.column[id(variable)] for variable in form.linear_vars])
            self.columns[1].extend([self.column[id(variable)] for pair in form.quadratic_vars for variable in pair])
        except KeyError:
            raise UnsupportedError(f"{owner.name} uses a variable that is not part of the model") from None
        for degree, coefficients in enumerate((form.linear_coefs, form.quadratic_coefs)):
            self.rows[degree].extend([row] * len(coefficients))
            self.values[degree].extend(coefficients)
        return form.constant

    def terms(self, degree: int, features: Features, sign: int = 1) -> Terms:
        columns = np.array(self.columns[degree - 1], dtype=np.intp).reshape(-1, degree).T
        rows = np.array(self.rows[degree - 1], dtype=np.intp)
        return Terms(rows, columns, sign * features.matrix(self.values[degree - 1]))


def _compile(path: PathModel) -> Compiled:
    features = Features(path.inputs)
    free = [(variable, moment) for variable, moment in path.moments.items() if not variable.fixed]
    variables, moment = [variable for variable, _ in free], np.array([when for _, when in free], dtype=np.intp)
    column = {id(variable): j for j, variable in enumerate(variables)}
    rows = list(path.model.component_data_objects(pyo.Constraint, active=True))

    constraints, row_lower, row_upper = _Walk(column), [], []
    for number, row in enumerate(rows):
        try:
            lower, body, upper = row.to_bounded_expression()
        except ValueError:
            raise UnsupportedError(f"{row.name} has variables on three sides; split it in two") from None
        constant = constraints.add(number, body, row)
        row_lower.append(-np.inf if lower is None else lower - constant)
        row_upper.append(np.inf if upper is None else upper - constant)
    objective, profit = next(path.model.component_data_objects(pyo.Objective, active=True)), _Walk(column)
    sign = 1 if objective.sense == pyo.maximize else -1
    profit_constant = sign * features.matrix([profit.add(0, objective.expr, objective)])

    lower, upper, integer = _bounds(variables)
    matrices = [features.matrix(each) for each in (lower, upper, row_lower, row_upper)]
    terms = [walk.terms(degree, features, s) for walk, s in ((constraints, 1), (profit, sign)) for degree in (1, 2)]
    for matrix in (profit_constant, *matrices, *(each.value for each in terms)):
        matrix.resize(matrix.shape[0], len(features))

    exclusive = np.array([[column[id(v)] for v in pair] for pair in path.exclusive], dtype=np.intp).reshape(-1, 3).T
    integer[exclusive[0]] = False
    row_moment = np.zeros(len(rows), dtype=np.intp)
    for each in terms[:2]:
        np.maximum.at(row_moment, each.row, moment[each.columns].max(axis=0))
    row_number = {id(row): number for number, row in enumerate(rows)}
    template = Template(
        moment=moment,
        lower=matrices[0],
        upper=matrices[1],
        integer=integer,
        follows=_members(path.followers, column),
        exclusive=exclusive,
        linear=terms[0],
        quadratic=terms[1],
        row_lower=matrices[2],
        row_upper=matrices[3],
        row_moment=row_moment,
        physics=_members(path.physics, row_number),
        priced=np.array([row_number[id(row)] for price in path.shadow_prices for row in price.rows], dtype=np.intp),
        profit_constant=profit_constant,
        profit_linear=terms[2],
        profit_quadratic=terms[3],
    )
    return Compiled(template, features, variables, column, rows, sign)


def _members(components: Any, position: dict[int, int]) -> Mask:
    mask = np.zeros(len(position), dtype=bool)
    mask[[position[id(each)] for component in components for each in component.values() if id(each) in position]] = True
    return mask


def _bounds(variables: list[Any]) -> tuple[list[Any], list[Any], Mask]:
    lower, upper, integer = [], [], []
    for variable in variables:
        continuous = variable.is_continuous()
        if not continuous and not variable.is_integer():
            raise UnsupportedError(f"{variable.name} has the domain {variable.domain}; use reals, integers or binaries")
        low, high = variable.lower, variable.upper
        lower.append(-np.inf if low is None else low)
        upper.append(np.inf if high is None else high)
        integer.append(not continuous)
    return lower, upper, np.array(integer, dtype=bool)
