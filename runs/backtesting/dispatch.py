"""Real-time dispatch: at each step, solve the rest of the day on what is known, and keep that step's decisions."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

from ...data import InfeasibleError, Scenarios
from ...data.description import Array, Indices
from ...models import Program, Storage
from ...solvers.backends.exclusive import clashes, run_exclusive
from ...solvers.backends.highs import Highs
from ...solvers.backends.problem import Options, Problem, Products
from ...solvers.compiler.template import compiled
from ...solvers.compiler.view import View

_OPTIONS = Options()


class Aim(NamedTuple):
    """The net power that a strategy asks of the store, and the level to which that leads."""

    mw: float
    level_mwh: float


def forecasts(expected: Scenarios, actual: Scenarios) -> Scenarios:
    """Row t is the day as seen in step t: actual values so far, then the scenarios' mean plus the latest error, which
    fades as the scenarios' own errors do from one step to the next.
    """
    ahead = np.arange(actual.steps) - np.arange(actual.steps)[:, None]
    series = {}
    for name in actual:
        paths, real = expected.compact(name), actual[name][0]
        mean = expected.probability @ paths if len(paths) > 1 else paths[0]
        errors = paths - mean
        spread = float(np.abs(errors[:, :-1]).sum())
        # Signs in place of values keep one spike from setting the rate.
        fading = np.clip((np.sign(errors[:, :-1]) * errors[:, 1:]).sum() / spread, 0, 1) if spread > 1e-9 else 0.0
        guess = mean + (real - mean)[:, None] * fading ** np.maximum(ahead, 0)
        # A forecast stays within what has been seen, so wind stays between 0 and its capacity.
        guess = np.clip(guess, np.minimum(paths.min(), real)[:, None], np.maximum(paths.max(), real)[:, None])
        series[name] = np.where(ahead <= 0, real, guess)
    return Scenarios(series, None, actual.step_hours, times=actual.times)


def columns_of(program: Program) -> dict[str, Indices]:
    """The template's columns of each decision, by name."""
    path, column = program.path, compiled(program.path).column
    return {
        path.label(variable): np.array([column[id(member)] for member in variable.values()], dtype=np.intp)
        for variable in path.model.component_objects(pyo.Var)
    }


class Dispatcher:
    """One day's dispatch under the plant's own constraints. `program` has the rows of `forecasts` as its scenarios.

    A linear program stays loaded in HiGHS through the day, so a step costs a few pivots.
    """

    def __init__(self, program: Program, store: Storage | None) -> None:
        view = View.of(program)
        self._template = template = view.template
        self._store, self.columns = store, columns_of(program)
        self._steps = steps = len(view)
        self.x = np.full(template.width, np.nan)
        """The decisions taken so far."""

        def by_step(coefficients: object) -> Array:
            values = view.data.at(coefficients)
            return np.broadcast_to(values, (steps, values.shape[1]))

        cost = np.zeros((steps, template.width))
        cost[:, template.profit_linear.columns[0]] = -by_step(template.profit_linear.value)
        # After the template's own come two columns and a row for each step, which measure the distance from an aim.
        idle, loose = np.zeros((steps, 2 * steps)), np.full((steps, steps), np.inf)
        limits = map(by_step, (template.lower, template.upper, template.row_lower, template.row_upper))
        self._tables = [
            np.hstack(pair) for pair in zip((cost, *limits), (idle, idle, idle, -loose, loose), strict=True)
        ]
        self._terms = [by_step(each.value) for each in (template.linear, template.profit_quadratic, template.quadratic)]
        linear = not (template.integer.any() or len(template.profit_quadratic.row) or len(template.quadratic.row))
        self._stays_loaded = linear and view.data.uncertain(template.linear.value) is None
        self._highs: Highs | None = None
        self._loaded: tuple[Array, ...] = ()
        self._hours, self._give = program.scenarios.step_hours if program.scenarios else 1.0, 0.0

    def names_ahead(self) -> list[str]:
        return [name for name, columns in self.columns.items() if (self._template.moment[columns] == 0).all()]

    def hold(self, decisions: Mapping[str, Array]) -> None:
        for name, values in decisions.items():
            self.x[self.columns[name]] = values

    def release(self, names: Collection[str], step: int) -> None:
        """Free held decisions from this step on."""
        for name in names:
            columns = self.columns[name]
            self.x[columns[self._template.moment[columns] > step]] = np.nan

    def value(self, name: str, step: int) -> float:
        return float(self.x[self.columns[name][step]])

    def level_mwh(self, step: int) -> float:
        """Of the only store, at the end of a step that has been decided."""
        assert self._store is not None
        return self.value(f"{self._store.name}.level_mwh", step)

    def decisions(self) -> dict[str, Array]:
        return {name: self.x[columns] for name, columns in self.columns.items()}

    def decide(self, step: int, aim: Aim | None = None) -> None:
        """Take this step's decisions. With an `aim`, the store first gets as near to it as it can."""
        now = self._template.moment <= step + 1
        if not np.isnan(self.x[now]).any():
            return
        try:
            x = self._solve(step, aim)
        except InfeasibleError:
            # A plan from an interior-point solver meets its limits less exactly than the simplex method asks.
            self._give = 1e-7 * np.nanmax(np.abs(self.x), initial=1.0) * ~self._template.physics
            x = self._solve(step, aim)
        self.x[now] = x[: len(now)][now]

    def _solve(self, step: int, aim: Aim | None) -> Array:
        template, steps, free = self._template, self._steps, np.isnan(self.x)
        cost, lower, upper, row_lower, row_upper = (table[step].copy() for table in self._tables)
        held, give = (~free).nonzero()[0], np.where(template.row_moment <= step, np.inf, self._give)
        lower[held] = upper[held] = self.x[held]
        row_lower[:-steps] -= give
        row_upper[:-steps] += give
        if aim is not None and (store := self._store) is not None:
            # Costs rank the goals: use no flow that was not asked for, then reach the level, then earn.
            per_mwh = 100 * (1 + np.abs(cost).max()) / (self._hours * store.charge_efficiency)
            for flow, asked in (("charge", aim.mw < 0), ("discharge", aim.mw > 0)):
                unasked = 0.0 if asked else 2 * per_mwh * self._hours / store.discharge_efficiency
                cost[self.columns[f"{store.name}.{flow}_mw"][step]] += unasked
            misses = [template.width + step, template.width + steps + step]
            cost[misses], upper[misses] = per_mwh, 2 * store.energy_mwh
            row_lower[step - steps] = row_upper[step - steps] = np.clip(aim.level_mwh, 0, store.energy_mwh)

        loaded, self._loaded = self._loaded, (cost, lower, upper, row_lower, row_upper)
        if self._highs is not None:
            model, changed = self._highs.model, [old != new for old, new in zip(loaded, self._loaded, strict=True)]
            for change, differs, values in (
                (model.changeColsCost, changed[0], (cost,)),
                (model.changeColsBounds, changed[1] | changed[2], (lower, upper)),
                (model.changeRowsBounds, changed[3] | changed[4], (row_lower, row_upper)),
            ):
                at = differs.nonzero()[0].astype(np.int32)
                change(len(at), at, *(each[at] for each in values))
        elif self._stays_loaded:
            self._highs = Highs(self._problem(step, cost, lower, upper, row_lower, row_upper))
        if self._highs is not None:
            x = np.minimum(np.maximum(self._highs.solve(_OPTIONS).x, lower), upper)
            if not template.exclusive.size or not clashes(x[template.exclusive[1]], x[template.exclusive[2]]).any():
                return x
        problem = self._problem(step, cost, lower, upper, row_lower, row_upper)
        # A switch whose pair is already decided has no more to say.
        return run_exclusive(replace(problem, exclusive=template.exclusive[:, free[template.exclusive[1]]]), _OPTIONS).x

    def _problem(
        self, step: int, cost: Array, lower: Array, upper: Array, row_lower: Array, row_upper: Array
    ) -> Problem:
        template, steps = self._template, self._steps
        row, column, value = template.linear.row, template.linear.columns[0], self._terms[0][step]
        if self._store is not None:
            aims = np.arange(len(row_lower) - steps, len(row_lower))
            level = self.columns[f"{self._store.name}.level_mwh"]
            row = np.concatenate([row, aims, aims, aims])
            column = np.concatenate([column, level, np.arange(template.width, len(cost))])
            value = np.concatenate([value, np.ones(2 * steps), -np.ones(steps)])
        matrix = sp.csr_array((value, (row.astype(np.int32), column.astype(np.int32))), (len(row_lower), len(cost)))
        profit, rows = template.profit_quadratic, template.quadratic
        return Problem(
            *(cost, lower, upper, matrix, row_lower, row_upper, np.append(template.integer, np.zeros(2 * steps, bool))),
            products=Products.of(profit.row, profit.columns[0], profit.columns[1], -self._terms[1][step]),
            row_products=Products.of(rows.row, rows.columns[0], rows.columns[1], self._terms[2][step]),
        )
