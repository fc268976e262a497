"""How mean-value plans fare in the scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...data import InfeasibleError, InputError, UnsupportedError
from ...data.description import Array, Mask
from ...data.errors import suggest
from ...data.scenarios.nodes import representatives
from ...models import Program
from ..backends.exclusive import run_exclusive
from ..backends.problem import Options
from ..compiler.stamp import stamp
from ..compiler.template import compiled
from ..compiler.view import View
from ..methods.choice import optimise
from ..methods.outcome import Outcome
from .diagnosis import diagnose


@dataclass(frozen=True)
class Trial:
    """A plan tried in the scenarios. If it is infeasible, `profit` is minus infinity and `fault` says where."""

    profit: float
    outcome: Outcome | None = None
    fault: InfeasibleError | None = None


class MeanValue:
    """The mean-value problem of a program, solved. `hold` names the variables that make up its plan."""

    def __init__(
        self, program: Program, view: View, options: Options, best_tie: bool, hold: Sequence[str] | None
    ) -> None:
        self._program, self._view, self._options, self._best_tie = program, view, options, best_tie
        self._holdable = ~view.template.follows if hold is None else _named_columns(program, hold)
        self._expected = View.expected(program)
        self.outcome: Outcome | None = None
        self._fault = None
        try:
            self.outcome = optimise(self._expected, options)
        except InfeasibleError as error:
            self._fault = diagnose(program, self._expected, error, "the mean-value problem")
        stages = range(view.nodes.shape[1] - 1)
        # In a program of blocks, stage 0 is for commitments made ahead, and there may be none.
        unused = program.plant is not None and len(stages) > 1 and not (view.stage == 0).any()
        self.stages = stages[1:] if unused else stages
        """The stages that can be held: all but the last."""

    def held_through(self, stage: int) -> Trial:
        """Hold the plan up to this stage, and decide the rest in the scenarios."""
        if self.outcome is None:
            return Trial(-np.inf, fault=self._fault)
        columns = self._holdable & (self._view.stage <= stage)
        plan = self._best_tied_plan(columns, self.outcome) if self._best_tie and columns.any() else self.outcome.x
        view = self._view.holding(columns, plan)
        try:
            outcome = optimise(view, self._options)
        except InfeasibleError as error:
            return Trial(-np.inf, fault=diagnose(self._program, view, error, "the mean-value plan"))
        return Trial(view.measure(outcome.profit), outcome)

    def rolling(self) -> Trial:
        """At each node, solve the mean-value problem given that node and the decisions so far; keep its stage."""
        view = self._view
        decided = np.full((len(view), view.template.width), np.nan)
        for stage, node in enumerate(view.nodes.T):
            if not (view.stage == stage).any():
                continue
            problems = replace(View.expected(self._program, node), held=decided[representatives(node)])
            try:
                x = optimise(problems, self._options).x
            except InfeasibleError as error:
                return Trial(-np.inf, fault=error)
            decided[:, view.stage == stage] = x[:, view.stage == stage][node]
        try:  # a limit that depends on later data was met only on average
            return Trial(view.measure(optimise(replace(view, held=decided), self._options).profit))
        except InfeasibleError as error:
            return Trial(-np.inf, fault=error)

    def _best_tied_plan(self, columns: Mask, optimum: Outcome) -> Array:
        """Solve the program joined to the mean-value problem, which must stay optimal and share the held columns."""
        mean, full = stamp(self._expected), stamp(self._view)
        own, width = mean.problem, len(full.problem.cost)
        if optimum.local or len(own.row_products):
            raise UnsupportedError("ties='best' needs a linear or convex quadratic mean-value problem")
        x = mean.flatten(optimum.x)
        # All optima of a convex quadratic problem share its gradient, so they lie on linear equations.
        curvature = sp.csr_array(own.products.hessian(len(x)))
        curvature = curvature[np.diff(curvature.indptr) > 0]
        give, pull = 1e-9 * (1 + np.abs(own.cost) @ np.abs(x)), curvature @ x
        own = own.with_rows(own.cost[None, :], np.array([-np.inf]), np.array([own.cost @ x + give]))
        own = own.with_rows(curvature, pull - 1e-8 * (1 + np.abs(pull)), pull + 1e-8 * (1 + np.abs(pull)))

        joined = full.problem.with_columns(np.zeros(len(x)), own.lower, own.upper)
        joined = joined.with_rows(
            sp.hstack([sp.csr_array((len(own.row_lower), width)), own.matrix]), own.row_lower, own.row_upper
        )
        copies, first = np.unique(full.columns.index(slice(None), columns), return_index=True)
        source = width + mean.columns.index([0], columns)[0][first % columns.sum()]
        identity = sp.eye_array(width + len(x), format="csr")
        joined = joined.with_rows(identity[copies] - identity[source], np.zeros(len(copies)), np.zeros(len(copies)))
        integer = np.concatenate([full.problem.integer, own.integer])
        joined = replace(joined, integer=integer, exclusive=np.hstack([joined.exclusive, own.exclusive + width]))
        try:
            return mean.paths(run_exclusive(joined, self._options).x[width:])
        except InfeasibleError:  # no optimum is feasible in the scenarios, so any will show where
            return optimum.x


def _named_columns(program: Program, names: Sequence[str]) -> Mask:
    variables = compiled(program.path).variables
    whole = np.array([program.path.label(variable.parent_component()) for variable in variables])
    single = np.array([variable.name for variable in variables])
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in whole and name not in single:
            raise InputError(f"hold names {name!r}, which is not a variable; {suggest(name, dict.fromkeys(whole))}")
    return np.isin(whole, names) | np.isin(single, names)
