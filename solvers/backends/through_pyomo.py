"""Any solver that Pyomo knows. It gets the scaled matrix problem as a plain Pyomo model."""

import io
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from ...data import ForebayError, InfeasibleError, SolveError, UnsupportedError
from ...data.description import Array
from .claim import Claim
from .formula import FUNCTIONS
from .problem import Options, Problem, TimeLimitError, unbounded
from .statement import expressions

_AMPL_SOLVERS = ("bonmin", "couenne")
"""Pyomo would run any other name as a program too, which a study file must not be able to ask for."""
_SOLVED = (TerminationCondition.optimal, TerminationCondition.globallyOptimal, TerminationCondition.locallyOptimal)
_UNBOUNDED = (TerminationCondition.unbounded, TerminationCondition.infeasibleOrUnbounded)
_OBJECTIVE_UNITS = 1024.0
"""Integer searches prune with absolute tolerances, so they get the objective in finer units."""


@dataclass(frozen=True)
class _Dialect:
    """What a family of solvers calls the relative gap and the time limit."""

    gap: str | None = None
    seconds: str | None = None
    is_global: bool = False


_DIALECTS = {
    "baron": _Dialect("EpsR", "MaxTime", is_global=True),
    "bonmin": _Dialect("bonmin.allowable_fraction_gap", "bonmin.time_limit"),
    "cbc": _Dialect("ratioGap", "sec"),
    "cplex": _Dialect("mip_tolerances_mipgap", "timelimit"),
    "glpk": _Dialect("mipgap", "tmlim"),
    "gurobi": _Dialect("MIPGap", "TimeLimit", is_global=True),
    "highs": _Dialect("mip_rel_gap", "time_limit"),
    "mosek": _Dialect("dparam.mio_tol_rel_gap", "dparam.optimizer_max_time"),
    "scip": _Dialect("limits/gap", "limits/time", is_global=True),
    "xpress": _Dialect("miprelstop", "timelimit"),
}


def known_solvers() -> list[str]:
    return [*(name for name in pyo.SolverFactory if not name.startswith("_")), *_AMPL_SOLVERS]


def family_of(name: str) -> str:
    return name.removeprefix("appsi_").partition("_")[0]


@cache
def installed(name: str) -> Any:
    """Pyomo's link to a solver that it knows. It is kept, since some take their licence anew once the last is gone."""
    with _quietly(), suppress(Exception):  # each link fails in its own way
        if (solver := pyo.SolverFactory(name)).available(exception_flag=False):
            return solver
    raise UnsupportedError(
        f"Pyomo knows the solver {name!r}, but cannot find it or its licence on this machine; install it, or use "
        "solver='auto'"
    )


def solve(problem: Problem, options: Options, tight: bool) -> Claim:
    """Tolerances are the solver's own, unless the user's options set them."""
    name, is_integer = options.solver, problem.integer.any()
    dialect, units = _DIALECTS.get(family_of(name), _Dialect()), _OBJECTIVE_UNITS if is_integer else 1.0
    given, failure = options.settings.get(name, {}), ""
    # A link that has no duals for a problem raises if asked for them.
    for with_duals in (False,) if is_integer else (True, False):
        model = _model(problem, units, with_duals, options)
        try:
            results = _run(name, model, _arguments(dialect, options, problem))
            break
        except ForebayError:
            raise
        except Exception as error:
            failure = " ".join(str(error).split()) or type(error).__name__
    else:
        raise UnsupportedError(f"{name} cannot take this program or its options, and says: {failure}")

    status = results.solver.termination_condition
    if status == TerminationCondition.infeasible:
        raise InfeasibleError(f"{name} found the problem infeasible")
    if status in _UNBOUNDED:
        raise unbounded()
    timed_out = status == TerminationCondition.maxTimeLimit or (status not in _SOLVED and options.has_expired)
    if (x := _point(model, results, problem)) is None:
        raise TimeLimitError if timed_out else SolveError(f"{name} stopped with no solution, and the status '{status}'")

    value, slack = problem.objective(x), _reported_slack(results) / units
    if is_integer and status in _SOLVED and dialect.gap and not given:  # some report no bound, or too few digits of it
        slack = min(slack, options.gap * abs(value))
    duals = np.array([model.dual.get(row, np.nan) for row in model.rows.values()]) if with_duals else None
    if duals is not None and (len(duals) < len(problem.row_lower) or np.isnan(duals).any()):
        duals = None
    return Claim(x, duals, value - slack, dialect.is_global and math.isfinite(slack), timed_out)


def _arguments(dialect: _Dialect, options: Options, problem: Problem) -> dict[str, Any]:
    """For Pyomo's `solve`."""
    branches = problem.integer.any() or (dialect.is_global and not problem.is_linear)
    arguments, settings = {}, {dialect.gap: options.gap} if dialect.gap and branches else {}
    if math.isfinite(left := options.seconds_left()):
        if dialect.seconds:
            settings[dialect.seconds] = math.ceil(left) if dialect.seconds == "tmlim" else left
        else:
            arguments["timelimit"] = left
    settings |= options.settings.get(options.solver, {})
    return arguments | ({"options": settings} if settings else {})


def _model(problem: Problem, units: float, with_duals: bool, options: Options) -> Any:
    def finite(limit: Any) -> float | None:
        return float(limit) if math.isfinite(limit) else None

    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(problem.cost)),
        domain=lambda _, j: pyo.Integers if problem.integer[j] else pyo.Reals,
        bounds=lambda _, j: (finite(problem.lower[j]), finite(problem.upper[j])),
    )
    functions = {name: getattr(pyo, name) for name in FUNCTIONS}
    objective, rows = expressions(problem, list(model.x.values()), pyo.quicksum, functions, options)
    model.cost = pyo.Objective(expr=units * objective)

    def row(_: Any, i: int) -> Any:
        low, high = finite(problem.row_lower[i]), finite(problem.row_upper[i])
        if low is None and high is None:
            return pyo.Constraint.Skip
        return rows[i] == low if low == high else (low, rows[i], high)

    model.rows = pyo.Constraint(range(len(rows)), rule=row)
    if with_duals:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def _run(name: str, model: Any, arguments: dict[str, Any]) -> Any:
    installed(name)
    with _quietly():
        solver = pyo.SolverFactory(name)
        if name.endswith("_persistent"):
            solver.set_instance(model)
        return solver.solve(model, load_solutions=False, **arguments)


def _point(model: Any, results: Any, problem: Problem) -> Array | None:
    """A column that no row and no cost uses gets no value from Pyomo, and stays nearest to zero."""
    if len(results.solution):
        results.solver.status = pyo.SolverStatus.ok  # whatever stopped the solver, its point is checked
        with _quietly():
            model.solutions.load_from(results)
    x = np.array([variable.value for variable in model.x.values()], dtype=float)
    if np.isnan(x).all() and results.solver.termination_condition not in _SOLVED:
        return None
    return np.clip(np.nan_to_num(x), problem.lower, problem.upper)


def _reported_slack(results: Any) -> float:
    with suppress(TypeError, ValueError):
        slack = abs(float(results.problem.upper_bound) - float(results.problem.lower_bound))
        return np.inf if math.isnan(slack) else slack
    return np.inf


@contextmanager
def _quietly() -> Iterator[None]:
    """Pyomo logs to standard output, and solvers print banners there, which would corrupt JSON."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with redirect_stdout(io.StringIO()):
            yield
    finally:
        logger.setLevel(level)
