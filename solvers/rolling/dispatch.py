"""Real-time dispatch: at each step, solve the rest of the day on what is known, and keep that step's decisions."""

from bisect import bisect_left
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr.numvalue import is_variable_type

from ...data import InfeasibleError
from ...data.description import Array
from ...models import Program
from ...models.programs.path import AHEAD
from ..backends.exclusive import clashes
from ..backends.pilot import scaling_for
from ..backends.problem import Options, Problem, Products
from ..backends.scaling import Scaling
from ..compiler.template import compiled
from ..compiler.view import View
from ..optimise import optimise_problem
from ..results.diagnosis import diagnose
from .chain import JoinedHorizons, joined, linked
from .loaded import CostsAndLimits, Loaded
from .programs import closing_columns, columns_of

StateLimits = tuple[Array, Array]
"""The least and the most of each number of the state."""

Quantities = Mapping[str, Mapping[str, float]]
"""By name, weighted sums of one step's decisions."""

_AIM_OVER_PROFIT = 100
"""A unit of an aim's weight costs this many times the largest price in the program, so aims come before profit."""
_GIVE = 1e-7
"""The share of the largest decision by which rows may stretch to take a plan from an interior-point solver."""


@dataclass(frozen=True)
class Aim:
    """What a strategy asks of one step. The plant gets as near as its limits allow, and then earns what it can."""

    targets: Mapping[str, float]
    """By quantity, the value that is asked for."""
    weights: Mapping[str, float] = field(default_factory=dict)
    """By quantity, the cost of each unit by which it misses its target; by default 1."""
    avoided: Mapping[str, float] = field(default_factory=dict)
    """The cost of each unit of decisions that were not asked for, on the scale of `weights`."""


@dataclass(frozen=True)
class LookAhead:
    """The horizons after this one, as they are expected. They value the closing state in place of its salvage."""

    later: JoinedHorizons
    salvage: Array


class Dispatcher:
    """One day's dispatch under the plant's own constraints. `program` has the rows of `forecasts` as its scenarios.

    `aimed` has the quantities for which an `Aim` may have targets. A linear program stays `Loaded` through the day.
    """

    def __init__(self, program: Program, aimed: Quantities, look_ahead: LookAhead | None = None) -> None:
        compiled(program.path).refuse_nonlinear("real-time dispatch")
        self._program, self._view = program, View.of(program)
        self._template = template = self._view.template
        self._steps, self._aimed = len(self._view), dict(aimed)
        self.columns, self.closing = columns_of(program), closing_columns(program)
        self.x = np.full(template.width, np.nan)
        """The decisions taken so far."""
        self._look_ahead = look_ahead
        linear = not (template.integer.any() or len(template.profit_quadratic.row) or len(template.quadratic.row))
        self._stays_loaded = linear and self._view.data.uncertain(template.linear.value) is None
        self._loaded: Loaded | None = None
        self._best: Array | None = None
        """The whole day's decisions, as the last step's solve found them best, if it had no aim."""
        self._give: float | Array = 0.0
        self._closing_limits: StateLimits | None = None

    @cached_property
    def _tables(self) -> CostsAndLimits:
        """With a line for each step."""
        template, rest, width = self._template, self._rest, self._template.width
        cost = np.tile(rest.cost[:width], (self._steps, 1))
        cost[:, template.profit_linear.columns[0]] -= self._by_step(template.profit_linear.value)
        limits = map(self._by_step, (template.lower, template.upper, template.row_lower, template.row_upper))
        beyond = rest.cost[width:], rest.lower[width:], rest.upper[width:], rest.row_lower, rest.row_upper
        pairs = zip((cost, *limits), beyond, strict=True)
        return CostsAndLimits(
            *(np.hstack([own, np.broadcast_to(more, (self._steps, len(more)))]) for own, more in pairs)
        )

    @cached_property
    def _terms(self) -> list[Array]:
        template = self._template
        return [self._by_step(each.value) for each in (template.linear, template.profit_quadratic, template.quadratic)]

    @cached_property
    def _units(self) -> Scaling:
        first = CostsAndLimits(*(table[0].copy() for table in self._tables))
        # A position is held, and its cost is a spread that may be all but zero. That must not set the unit of money.
        first.cost[np.flatnonzero(self._template.moment == AHEAD)] = 0.0
        return scaling_for(self._problem(0, first))

    def _by_step(self, coefficients: object) -> Array:
        values = self._view.data.at(coefficients)
        return np.broadcast_to(values, (self._steps, values.shape[1]))

    @cached_property
    def _rest(self) -> Problem:
        """The rows and columns that follow the template's own, as a problem that starts with the template's columns.

        First, each aimed quantity has a row in each step, with a column for falling short and one for going over. The
        row is loose until an aim sets it. Then come the later horizons, if any.
        """
        width, aims = self._template.width, len(self._aimed) * self._steps
        picked = sp.csr_array((aims, width))
        for number, terms in enumerate(self._aimed.values()):
            for name, weight in terms.items():
                places = np.array([number * self._steps + np.arange(self._steps), self.columns[name]], dtype=np.int32)
                picked += sp.csr_array((np.full(self._steps, weight), tuple(places)), shape=picked.shape)
        matrix = sp.hstack([picked, sp.eye_array(aims), -sp.eye_array(aims)], format="csr")
        zeros, loose = np.zeros(width + 2 * aims), np.full(aims, np.inf)
        rest = Problem(zeros, zeros, zeros, matrix, -loose, loose, zeros.astype(bool))
        if (look_ahead := self._look_ahead) is None:
            return rest
        link = self.closing, len(zeros) + look_ahead.later.opening, None
        return linked(joined(rest, look_ahead.later.problem), [link], look_ahead.salvage)

    def names_ahead(self) -> list[str]:
        return [name for name, columns in self.columns.items() if (self._template.moment[columns] == 0).all()]

    def hold(self, decisions: Mapping[str, Array]) -> None:
        for name, values in decisions.items():
            self.x[self.columns[name]] = values
        self._loaded = self._best = None

    def hold_step(self, step: int, decisions: Mapping[str, float]) -> None:
        for name, value in decisions.items():
            self.x[self.columns[name][step]] = value
        self._best = None

    def release(self, names: Collection[str], step: int) -> None:
        """Free held decisions from this step on."""
        for name in names:
            columns = self.columns[name]
            self.x[columns[self._template.moment[columns] > step]] = np.nan
        self._loaded = self._best = None

    def close_within(self, lower: Array, upper: Array) -> None:
        """Keep the closing state within limits, whenever the rest of the day allows that."""
        self._closing_limits, self._best = (lower, upper), None

    def value(self, name: str, step: int) -> float:
        return float(self.x[self.columns[name][step]])

    def quantity(self, name: str, step: int) -> float:
        return sum(weight * self.value(decision, step) for decision, weight in self._aimed[name].items())

    def state_after(self, step: int) -> Array:
        """The state as if the horizon closed with this step; NaN for a number that no decision so far holds."""
        assert self._program.composition is not None
        earlier, state = self._steps - 1 - step, []
        for value in (value for carried in self._program.composition.carried for value in carried.closings[0]):
            variable = value.parent_component() if is_variable_type(value) else None
            if variable is None or len(variable) != self._steps or value.index() - earlier not in variable:
                state.append(np.nan)
            else:
                position = value.index() - earlier - variable.index_set().first()
                state.append(self.value(self._program.path.label(variable), position))
        return np.array(state)

    def decisions(self) -> dict[str, Array]:
        return {name: self.x[columns] for name, columns in self.columns.items()}

    def decide(self, step: int, aim: Aim | None = None, *, whole_day: bool = False) -> None:
        """Take this step's decisions, as near to an `aim` as the plant's limits allow.

        A later step that cannot be met as it is forecast may turn out otherwise. So the day is then solved only up to
        that step, unless `whole_day` is set.
        """
        now = self._template.moment <= step + 1
        best, self._best = self._best, None
        if not np.isnan(self.x[now]).any():
            return
        if best is not None and aim is None and not self._brings_news(step):
            x = best
        else:
            x = self._attempt(step, aim, self._closing_limits)
        if x is None:
            self._give = _GIVE * np.nanmax(np.abs(self.x), initial=0.0) * ~self._template.physics
            x = self._attempt(step, aim, self._closing_limits)
        if x is None and self._closing_limits is not None:
            x = self._attempt(step, aim)
        if aim is None:
            self._best = x
        if x is None and not whole_day:
            ends = range(step + 1, self._steps)
            met = bisect_left(ends, True, key=lambda end: self._attempt(step, aim, end=end) is None)
            x = self._attempt(step, aim, end=ends[met - 1]) if met else None
        if x is None:
            raise InfeasibleError(f"no dispatch meets the limits of step {step}")
        self.x[now] = x[: len(now)][now]

    def _brings_news(self, step: int) -> bool:
        """Whether the rest of the day looks any different from how it did a step before."""
        cost, *limits = self._tables
        free = np.flatnonzero(np.isnan(self.x))
        if (cost[step, free] != cost[step - 1, free]).any():
            return True
        return any((table[step] != table[step - 1]).any() for table in (*limits, *self._terms))

    def _attempt(
        self, step: int, aim: Aim | None, closing: StateLimits | None = None, end: int | None = None
    ) -> Array | None:
        try:
            return self._solve(step, aim, closing, end)
        except InfeasibleError:
            return None

    def obstacle(self, step: int) -> InfeasibleError:
        """Why the rest of the day cannot be dispatched, as it is expected in this step."""
        view = self._view.take([step]).holding(~np.isnan(self.x), self.x[None])
        return diagnose(self._program, view, InfeasibleError(""), "the day")

    def _solve(self, step: int, aim: Aim | None, closing: StateLimits | None, end: int | None) -> Array:
        """With `end`, the steps from that one on are left out."""
        template, free = self._template, np.isnan(self.x)
        cost, lower, upper, row_lower, row_upper = (table[step].copy() for table in self._tables)
        if closing is not None:
            lower[self.closing], upper[self.closing] = closing
        held = np.flatnonzero(~free)
        lower[held] = upper[held] = self.x[held]
        give = np.where(template.row_moment <= step, np.inf, self._give)  # rows of past steps are settled
        if end is not None:
            give[template.row_moment > end] = np.inf
            cost[np.flatnonzero(template.moment > end)] = 0.0
        row_lower[: len(give)] -= give
        row_upper[: len(give)] += give
        if aim is not None:
            unit, aims = _AIM_OVER_PROFIT * (np.abs(cost).max() or 1.0), len(self._aimed) * self._steps
            for name, weight in aim.avoided.items():
                cost[self.columns[name][step]] += unit * weight
            for name, target in aim.targets.items():
                place = list(self._aimed).index(name) * self._steps + step
                misses = [template.width + place, template.width + aims + place]
                cost[misses], upper[misses] = unit * aim.weights.get(name, 1.0), np.inf
                row_lower[len(give) + place] = row_upper[len(give) + place] = target

        # A switch whose pair is already decided has no more to say.
        exclusive = np.hstack([template.exclusive[:, free[template.exclusive[1]]], self._rest.exclusive])
        numbers = CostsAndLimits(cost, lower, upper, row_lower, row_upper)
        if self._stays_loaded:
            if self._loaded is None:
                is_held = np.isin(np.arange(len(cost)), held)
                self._loaded = Loaded(self._problem(step, numbers), is_held, self._units)
            x = self._loaded.solve(numbers)
            if not clashes(*x[exclusive[1:]] / self._units.column[exclusive[1:]]).any():
                return x
        return optimise_problem(replace(self._problem(step, numbers), exclusive=exclusive), Options()).x

    def _problem(self, step: int, numbers: CostsAndLimits) -> Problem:
        cost, lower, upper, row_lower, row_upper = numbers
        template, rest, height = self._template, self._rest, len(self._template.row_moment)
        entries, profit, rows = (terms[step] for terms in self._terms)
        places = template.linear.row.astype(np.int32), template.linear.columns[0].astype(np.int32)
        matrix = sp.vstack([sp.csr_array((entries, places), (height, len(cost))), rest.matrix], format="csr")
        first, second = template.profit_quadratic.columns
        products = Products.of(template.profit_quadratic.row, first, second, -profit)
        first, second = template.quadratic.columns
        row_products = Products.of(template.quadratic.row, first, second, rows)
        integer = np.concatenate([template.integer, rest.integer[template.width :]])
        return Problem(
            *(cost, lower, upper, matrix, row_lower, row_upper, integer),
            products=products.joined(rest.products),
            row_products=row_products.joined(rest.row_products, rows=height),
            exclusive=np.hstack([template.exclusive, rest.exclusive]),
        )
