"""Choose a back end from a problem's class, convexity and size, and run it."""

from dataclasses import replace

import numpy as np

from ...data import InfeasibleError, SolveError, UnboundedError, UnsupportedError
from ...data.description import Array
from . import ipopt, piqp
from .convexity import is_convex
from .highs import Highs
from .presolve import Presolved
from .problem import Answer, Options, Problem, Products, TimeLimitError

SOLVERS = ("auto", "highs", "ipopt", "piqp", "schur")
SIMPLEX_ENTRIES = 12_000
"""Up to this many matrix entries, simplex is about as fast as PIQP and gives an exact vertex."""


def run(problem: Problem, options: Options, start: Array | None = None) -> Answer:
    """Solve a problem as it stands. An integer problem is solved again with its integers fixed, for the duals."""
    options.seconds_left()
    if options.solver == "schur":  # it takes whole programs only; their parts, such as one scenario, come here
        options = replace(options, solver="auto")
    presolved = Presolved(problem)
    small = presolved.problem
    if not len(small.cost):
        return presolved.restore(Answer(np.empty(0), np.empty(0), _first(options.solver, "highs")))
    convex = is_convex(small)
    solver = _choose(small, convex, options.solver)
    try:
        answer = _call(solver, small, options, None if start is None else start[presolved.free])
    except (InfeasibleError, UnboundedError, TimeLimitError):
        raise
    except SolveError:
        if solver == "highs":
            raise
        answer = _second_opinion(small, convex, options)
        if answer is None:
            raise
    answer = presolved.restore(replace(answer, x=np.clip(answer.x, small.lower, small.upper), local=not convex))
    if not small.integer.any():
        return answer
    exact = run(problem.fixing(problem.integer, np.round(answer.x[problem.integer])), replace(options, deadline=None))
    slack = answer.slack - (problem.objective(answer.x) - problem.objective(exact.x))
    return replace(exact, solver=solver, slack=max(slack, 0.0))


def _first(asked: str, otherwise: str) -> str:
    return otherwise if asked == "auto" else asked


def _choose(problem: Problem, convex: bool, asked: str) -> str:
    quadratic = len(problem.products) or len(problem.row_products)
    if problem.integer.any() and quadratic:
        raise UnsupportedError(
            "no back end takes a mixed-integer quadratic program: it has both quadratic terms (such as price impact) "
            "and integer variables (simultaneous=False and lossy lines can need them); drop one, or use to_pyomo()"
        )
    if problem.integer.any():
        kind, able = "mixed-integer", ["highs"]
    elif not convex:
        kind, able = "non-convex", ["ipopt"]
    elif len(problem.row_products):
        kind, able = "quadratically constrained (as CVaR with price impact is)", ["ipopt"]
    elif quadratic or problem.matrix.nnz > SIMPLEX_ENTRIES:
        kind, able = "convex", ["piqp", "highs", "ipopt"]
    else:
        kind, able = "linear", ["highs", "piqp", "ipopt"]
    if asked not in ("auto", *able):
        raise UnsupportedError(f"{asked} cannot take this program, which is {kind}; use solver='{able[0]}' or 'auto'")
    return _first(asked, able[0])


def _call(solver: str, problem: Problem, options: Options, start: Array | None) -> Answer:
    if solver == "highs" and not len(problem.products):
        return Highs(problem).solve(options)
    # Interior-point tolerances suit sizes like those of MW and prices; kW or GW are brought there first.
    limits = np.concatenate([problem.lower, problem.upper])
    unit = _unit(limits, 1, 256)
    money = unit * _unit(problem.cost, 4, 256)
    scaled = problem.in_units(unit, money)
    if solver == "ipopt":
        answer = ipopt.solve(scaled, options, None if start is None else start / unit)
    else:
        answer = piqp.solve(scaled, options) if solver == "piqp" else Highs(scaled).solve(options)
    return replace(answer, x=answer.x * unit, duals=answer.duals * money / unit)


def _unit(values: Array, least: float, most: float) -> float:
    """The power of two that brings the typical size of some values into a range."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    typical = np.median(sizes) if len(sizes) else least
    return float(2 ** np.round(np.log2(typical / np.clip(typical, least, most))))


def _second_opinion(problem: Problem, convex: bool, options: Options) -> Answer | None:
    """An interior-point failure proves nothing, so HiGHS says whether the problem is infeasible or unbounded."""
    if convex and not len(problem.row_products):
        answer = _call("highs", problem, options, None)
        return answer if options.solver == "auto" else None
    linear = np.bincount(problem.row_products.row, minlength=len(problem.row_lower)) == 0
    rows = {
        "matrix": problem.matrix[linear],
        "row_lower": problem.row_lower[linear],
        "row_upper": problem.row_upper[linear],
    }
    Highs(replace(problem, cost=0 * problem.cost, products=Products.of(), row_products=Products.of(), **rows)).solve(
        options
    )
    return None
