"""Solve a continuous problem: try the route's back ends in turn, plainly and then tightly, until one is certified."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...data import InfeasibleError, SolveError, UnboundedError
from ...data.description import Array
from . import highs, ipopt, piqp
from .abilities import able_back_ends
from .certificate import accepted_slack, duality_gap, infeasibility, relative_gap, resolution
from .convexity import is_convex, proves_bound
from .merge import Merged
from .presolve import Presolved
from .problem import Answer, Options, Problem, TimeLimitError, unbounded
from .saddle import negative_curvature
from .scaling import Scaling
from .verdict import feasible_point, has_ray
from .watched import watched

_LOOSE = 1e5
"""A limit this many units away is left out at first, since it would only cost the solver digits."""
_EXACT = 1e-11
"""A row that is missed by less troubles no solver."""
_ESCAPE_STEPS = (1e-2, -1e-2, 1e-1, -1e-1)
"""How far, in units, a search restarts from a saddle."""
_MOST_ESCAPES = 50
_TRACE = 1e-7
"""As a share of a flow's limit."""


def solve_continuous(problem: Problem, options: Options, start: Array | None = None, convex: bool = False) -> Answer:
    """A certified optimum. Unless it is known to be `convex`, a problem may get a local one, sought from `start`."""
    options.seconds_left()
    search = _Search(problem, options, convex)
    answer = search.certified(start)
    return _away_from_saddles(problem, search, answer) if answer.local else answer


def without_loose_limits(problem: Problem) -> Problem:
    """A relaxation. An optimum of it that meets the limits left out is an optimum of the problem."""
    limits = np.abs(np.concatenate([problem.lower, problem.upper, problem.row_lower, problem.row_upper]))
    if not (np.isfinite(limits) & (limits > _LOOSE)).any():
        return problem
    far, continuous = _LOOSE * np.maximum(abs(problem.matrix).sum(axis=1), 1), ~problem.integer
    return replace(
        problem,
        lower=np.where(continuous & (problem.lower < -_LOOSE), -np.inf, problem.lower),
        upper=np.where(continuous & (problem.upper > _LOOSE), np.inf, problem.upper),
        row_lower=np.where(problem.row_lower < -far, -np.inf, problem.row_lower),
        row_upper=np.where(problem.row_upper > far, np.inf, problem.row_upper),
    )


def without_traces(problem: Problem, x: Array) -> Array:
    """An interior point leaves a trace of flow the wrong way, which would cost another solve if it counted."""
    flows, x = problem.exclusive[1:].ravel(), x.copy()
    x[flows[x[flows] < _TRACE * np.minimum(problem.upper[flows], 1)]] = 0
    return x


class _Search:
    """The attempts on one problem, and what their failures have shown about it."""

    def __init__(self, problem: Problem, options: Options, convex: bool) -> None:
        self._problem, self._options = problem, options
        self._stated = problem
        """What the back ends are given: the problem, with any rows that hold only within their allowance moved."""
        self._presolved: dict[bool, Presolved] = {}
        self._judged = self._feasible = False
        # Held columns can make a quadratic problem convex.
        classed = self._reduction().problem if not (convex or problem.is_linear) else problem
        self._convex = convex or is_convex(classed)
        self._back_ends = able_back_ends(classed, self._convex, options, problem.by_scenario is not None)

    def _reduction(self, solver: str = "") -> Presolved:
        if (alike := solver == "schur") not in self._presolved:
            self._presolved[alike] = Presolved(self._stated, alike)
        return self._presolved[alike]

    def certified(self, start: Array | None) -> Answer:
        setbacks = []
        for solver in self._back_ends:
            near, setback = None, ""
            for tight in (False, True):
                self._reduction(solver)  # what is infeasible at sight needs no second opinion
                try:
                    answer = self._attempt(solver, start, tight, near)
                except TimeLimitError:
                    raise
                except SolveError as error:
                    setback = str(error)
                    if self._worth_another_try(solver, error, tight):
                        continue
                    break
                if isinstance(found := self._checked(answer), Answer):
                    return replace(found, setbacks=tuple(setbacks))
                near, setback = answer.x, f"the answer of {solver} {found}"
            setbacks.append(setback)
        if self._back_ends != ["schur"]:  # alone, it has a problem too large for the others
            self._judge()
        raise SolveError(f"no answer could be certified: {'; '.join(setbacks)}")

    def _checked(self, answer: Answer) -> Answer | str:
        """The answer with the slack that its duals prove; or what is wrong with it."""
        problem, x = self._problem, answer.x
        if fault := infeasibility(problem, x):
            if answer.timed_out:
                raise TimeLimitError
            return fault
        slack, objective = duality_gap(problem, x, answer.duals), problem.objective(x)
        accepted = accepted_slack(slack, objective, self._options.gap, resolution(problem, x))
        is_bound = self._convex or proves_bound(problem, answer.duals)
        if accepted is not None:
            return replace(answer, slack=accepted if is_bound else 0.0, local=not is_bound, timed_out=False)
        if answer.timed_out:
            return replace(answer, slack=slack if is_bound else np.inf)
        return f"leaves a gap of {relative_gap(slack, objective):.2g}"

    def _attempt(self, solver: str, start: Array | None, tight: bool, near: Array | None) -> Answer:
        """A tight attempt keeps every limit, and takes its units from the `near` miss of the plain one."""
        free = self._reduction(solver).free
        start = None if start is None else start[free]

        def solve(problem: Problem) -> Answer:
            if not tight:
                return self._call(solver, without_loose_limits(problem), start, tight)
            if near is None or not np.isfinite(near).all():
                return self._call(solver, problem, start, tight)
            scaling = Scaling.around(problem, near[free])
            begin = None if start is None else start / scaling.column
            return scaling.restore(self._call(solver, scaling.apply(problem), begin, tight))

        answer = self._reduction(solver).solved_by(solve)
        return replace(
            answer, x=without_traces(self._problem, answer.x) if solver == "schur" else answer.x, solver=solver
        )

    def _call(self, solver: str, problem: Problem, start: Array | None, tight: bool) -> Answer:
        if solver == "schur" and problem.by_scenario is not None:  # presolve may have left nothing to split
            from ..schur import search  # which loads Numba

            return Merged(problem).solved_by(lambda merged: search.solve(merged, self._options, tight))
        if solver == "ipopt":
            nearby = start is not None and not self._convex
            return watched(partial(ipopt.solve, start=start, tight=tight, nearby=nearby), problem, self._options)
        if solver == "highs" and not problem.is_linear:
            return watched(partial(highs.solve, tight=tight), problem, self._options)
        return (piqp if solver == "piqp" else highs).solve(problem, self._options, tight)

    def _worth_another_try(self, solver: str, error: SolveError, tight: bool) -> bool:
        """After a solver gave no answer. If it says that there is none, that is checked, and raised if true."""
        stated = self._stated
        given = self._reduction(solver).problem
        if isinstance(error, InfeasibleError | UnboundedError):
            self._judge()
        had_every_limit = tight or without_loose_limits(given) is given
        can_curve = given.has_curves or not self._convex
        if isinstance(error, UnboundedError) and can_curve and self._feasible and had_every_limit:
            raise error  # the search itself followed a curve down, further than any limit
        return not had_every_limit or self._stated is not stated or self._back_ends == ["ipopt"]

    def _judge(self) -> None:
        """Raise if the problem is infeasible or unbounded."""
        if self._judged:
            return
        self._judged, problem = True, self._problem
        if (point := feasible_point(problem, self._options)) is None:
            return
        if has_ray(problem, self._options):
            raise unbounded()
        self._feasible, activity = True, problem.activity(point)
        shift = activity - np.clip(activity, problem.row_lower, problem.row_upper)
        if np.abs(shift).max(initial=0) > _EXACT:
            moved = {"row_lower": problem.row_lower + shift, "row_upper": problem.row_upper + shift}
            self._stated, self._presolved = replace(problem, **moved), {}


def _away_from_saddles(problem: Problem, search: _Search, answer: Answer) -> Answer:
    """While the Lagrangian curves down along the active limits, step that way and search again."""
    random = np.random.default_rng(0)
    for _ in range(_MOST_ESCAPES):
        if (direction := negative_curvature(problem, answer, random)) is None:
            return answer
        to_beat = problem.objective(answer.x) - resolution(problem, answer.x)
        for step in _ESCAPE_STEPS:
            try:
                found = search.certified(answer.x + step * direction)
            except TimeLimitError:
                return replace(answer, slack=np.inf, local=False, timed_out=True)
            if found.timed_out or problem.objective(found.x) < to_beat:
                break
        else:
            return answer  # limits without a multiplier block the way, on both sides
        if found.timed_out:
            return replace(answer, slack=np.inf, local=False, timed_out=True)
        answer = found
    raise SolveError(f"the local search still stood on a saddle after {_MOST_ESCAPES} restarts; give initial values")
