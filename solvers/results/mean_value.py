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
from ..backends.choice import run
from ..backends.exclusive import run_exclusive
from ..backends.problem import Options, Problem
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
        self._program, self._view, self.options, self._best_tie = program, view, options, best_tie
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
            outcome = optimise(view, self.options)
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
                x = optimise(problems, self.options).x
            except InfeasibleError as error:
                return Trial(-np.inf, fault=error)
            decided[:, view.stage == stage] = x[:, view.stage == stage][node]
        try:  # a limit that depends on later data was met only on average
            return Trial(view.measure(optimise(replace(view, held=decided), self.options).profit))
        except InfeasibleError as error:
            return Trial(-np.inf, fault=error)

    def _best_tied_plan(self, columns: Mask, optimum: Outcome) -> Array:
        """Solve the program joined to the mean-value problem, which must stay optimal and share the held columns."""
        mean, full = stamp(self._expected), stamp(self._view)
        own, width = mean.problem, len(full.problem.cost)
        if optimum.local or len(own.row_products):
            raise UnsupportedError("ties='best' needs a linear or convex quadratic mean-value problem")
        own = _optimal_face(own, mean.flatten(optimum.x), self.options)
        joined = full.problem.with_columns(np.zeros(len(own.cost)), own.lower, own.upper)
        joined = joined.with_rows(
            sp.hstack([sp.csr_array((len(own.row_lower), width)), own.matrix]), own.row_lower, own.row_upper
        )
        copies, first = np.unique(full.columns.index(slice(None), columns), return_index=True)
        source = width + mean.columns.index([0], columns)[0][first % columns.sum()]
        identity = sp.eye_array(width + len(own.cost), format="csr")
        joined = joined.with_rows(identity[copies] - identity[source], np.zeros(len(copies)), np.zeros(len(copies)))
        integer = np.concatenate([full.problem.integer, own.integer])
        joined = replace(joined, integer=integer, exclusive=np.hstack([joined.exclusive, own.exclusive + width]))
        try:
            return mean.paths(run_exclusive(joined, replace(self.options, solver="auto")).x[width:])
        except InfeasibleError:  # no optimum is feasible in the scenarios, so any will show where
            return optimum.x


def _optimal_face(problem: Problem, x: Array, options: Options) -> Problem:
    """The problem, narrowed to the solutions that are as good as the optimum `x`."""
    if problem.integer.any() or problem.exclusive.size:
        give = 1e-9 * (1 + np.abs(problem.cost) @ np.abs(x))
        face = problem.with_rows(problem.cost[None, :], np.array([-np.inf]), np.array([problem.cost @ x + give]))
    else:  # complementary slackness gives equations, which suit interior-point solvers better than a thin slice
        answer = run(problem, options)
        x, noise = answer.x, 1e-7 * np.abs(problem.reduced_costs(answer.x, 0 * answer.duals)).max(initial=1e-2)
        pinned, tight = np.abs(problem.reduced_costs(x, answer.duals)) > noise, np.abs(answer.duals) > noise
        lower, upper = (np.where(tight, problem.matrix @ x, side) for side in (problem.row_lower, problem.row_upper))
        face = replace(problem.fixing(pinned, x[pinned]), row_lower=lower, row_upper=upper)
    # All optima of a convex quadratic problem share its gradient.
    curvature = sp.csr_array(problem.products.hessian(len(x)))
    curvature = curvature[np.diff(curvature.indptr) > 0]
    return face.with_rows(curvature, curvature @ x, curvature @ x)


def _named_columns(program: Program, names: Sequence[str]) -> Mask:
    variables = compiled(program.path).variables
    whole = np.array([program.path.label(variable.parent_component()) for variable in variables])
    single = np.array([variable.name for variable in variables])
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in whole and name not in single:
            raise InputError(f"hold names {name!r}, which is not a variable; {suggest(name, dict.fromkeys(whole))}")
    return np.isin(whole, names) | np.isin(single, names)
