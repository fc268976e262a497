"""SCIP, through PySCIPOpt: integers together with quadratic or other nonlinear terms, to a global optimum."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...data import InfeasibleError, InputError, SolveError, UnsupportedError
from .claim import Claim
from .convexity import as_squares
from .formula import FUNCTIONS
from .problem import Options, Problem, Products, TimeLimitError, unbounded
from .statement import expressions

_OBJECTIVE_UNITS = 1024.0
"""SCIP meets nonlinear rows within an absolute tolerance, so it gets them and the objective in finer units."""
_SETTINGS = {
    "numerics/feastol": 1e-7,
    "misc/catchctrlc": False,
    "constraints/components/maxprerounds": 0,  # it would solve each independent part to a gap of zero
    "constraints/nonlinear/tightenlpfeastol": False,  # SoPlex prints a complaint at each tolerance out of its reach
}
_TIGHT_SETTINGS = {"numerics/feastol": 1e-9}


def library() -> Any:
    try:
        import pyscipopt
    except ImportError:
        raise UnsupportedError(
            "this needs SCIP, which takes integer variables together with quadratic or nonlinear terms (as "
            "simultaneous=False with price impact has); install Forebay's extra 'scip', as in pip install '.[scip]'"
        ) from None
    return pyscipopt


def solve(problem: Problem, options: Options, tight: bool) -> Claim:
    scip, width = library(), len(problem.cost)
    model = scip.Model()
    model.hideOutput()
    _load(scip, model, _separated(problem), options)
    model.setParams(_SETTINGS | (_TIGHT_SETTINGS if tight else {}) | {"limits/gap": options.gap})
    for name, setting in options.settings.get("scip", {}).items():
        try:
            model.setParam(name, setting)
        except (KeyError, LookupError, TypeError, ValueError):
            raise InputError(f"SCIP does not take the option {name} = {setting!r}") from None
    model.setParam("limits/time", min(options.seconds_left(), model.getParam("limits/time")))
    variables = model.getVars()
    try:
        model.optimizeNogil()
    except Exception as error:  # PySCIPOpt raises nothing narrower
        raise SolveError(f"SCIP failed: {error}") from None

    status = model.getStatus()
    if status == "infeasible":
        raise InfeasibleError("SCIP found the problem infeasible")
    if status in ("unbounded", "inforunbd"):
        raise unbounded()
    if not model.getNSols():
        raise TimeLimitError if status == "timelimit" else SolveError(f"SCIP stopped with the status {status!r}")
    best, bound = model.getBestSol(), model.getDualbound()
    values = {variable.name: best[variable] for variable in variables}
    x = np.array([values[f"x{j}"] for j in range(width)])
    bound = -np.inf if model.isInfinity(-bound) else bound / _OBJECTIVE_UNITS
    return Claim(x, None, bound, is_global=True, timed_out=status == "timelimit")


def _load(scip: Any, model: Any, problem: Problem, options: Options) -> None:
    def finite(limit: float) -> float | None:
        return limit if math.isfinite(limit) else None

    columns = zip(problem.integer.tolist(), problem.lower.tolist(), problem.upper.tolist(), strict=True)
    x = [
        model.addVar(f"x{j}", "I" if whole else "C", finite(low), finite(high))
        for j, (whole, low, high) in enumerate(options.in_time(columns))
    ]
    objective, rows = expressions(problem, x, scip.quicksum, _functions(scip), options)
    model.setObjective(_OBJECTIVE_UNITS * objective)
    units = np.where(problem.nonlinear_rows, _OBJECTIVE_UNITS, 1.0)
    limits = (units * problem.row_lower).tolist(), (units * problem.row_upper).tolist()
    for row, unit, low, high in zip(options.in_time(rows), units.tolist(), *limits, strict=True):
        if math.isfinite(low) or math.isfinite(high):
            model.addCons(scip.scip.ExprCons(unit * row, finite(low), finite(high)))


def _functions(scip: Any) -> dict[str, Any]:
    """SCIP's own, and those that can be written in them."""

    def lacking(_: Any) -> Any:
        raise UnsupportedError("SCIP has no inverse trigonometric or hyperbolic functions; name a solver that has")

    def power(base: Any, exponent: Any) -> Any:
        if isinstance(exponent, float):
            return base**exponent
        return scip.exp(exponent * (math.log(base) if isinstance(base, float) else scip.log(base)))

    exp = scip.exp
    return dict.fromkeys(FUNCTIONS, lacking) | {
        **{name: getattr(scip, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
        "power": power,
        "log10": lambda u: scip.log(u) / math.log(10),
        "tan": lambda u: scip.sin(u) / scip.cos(u),
        "sinh": lambda u: (exp(u) - exp(-u)) / 2,
        "cosh": lambda u: (exp(u) + exp(-u)) / 2,
        "tanh": lambda u: 1 - 2 / (exp(2 * u) + 1),
    }


def _separated(problem: Problem) -> Problem:
    """The same problem with a linear objective, in which each convex square and each curve has a column to bound it.

    SCIP approximates a nonlinear row by tangents. A function of one column needs a few; a sum of many needs thousands.
    """
    width, height = len(problem.cost), len(problem.row_lower)
    # In row 0, which is the objective, and in rows with only an upper limit, less is better.
    side = np.append(1.0, 1.0 * np.isinf(problem.row_lower) - np.isinf(problem.row_upper))
    products = problem.products.joined(problem.row_products, rows=1)
    one_sided = side[products.row] != 0
    squares = as_squares(replace(products, value=side[products.row] * products.value).where(one_sided), width)
    if squares is None:
        square_row, weight, roots = np.empty(0, dtype=np.intp), np.empty(0), sp.csr_array((0, width))
    else:
        (square_row, weight, roots), products = squares, products.where(~one_sided)

    # New columns: each square's root and its bound; a bound on each curve of the objective; and one on its products.
    count, curves = len(weight), problem.curves
    root, bound = width + np.arange(count), width + count + np.arange(count + len(curves) + 1)
    uses = sp.csr_array(
        (
            np.append(side[square_row], np.ones(len(curves) + 1)),
            (np.append(square_row, np.zeros(len(curves) + 1, dtype=np.intp)), bound - width),
        ),
        shape=(1 + height, count + len(bound)),
    )
    free = np.full(uses.shape[1], np.inf)
    in_rows, in_objective = products.where(products.row > 0), products.where(products.row == 0)
    linear = replace(problem.without_objective(), cost=problem.cost, offset=problem.offset)
    linear = replace(linear, row_products=replace(in_rows, row=in_rows.row - 1))
    linear = linear.with_columns(uses[[0]].toarray()[0], -free, free, uses[1:])
    linear.lower[bound[:count]] = 0

    identity = sp.eye_array(len(linear.cost), format="csr")
    linear = linear.with_rows(
        sp.hstack([roots, sp.csr_array((count, len(free)))]) - identity[root], np.zeros(count), np.zeros(count)
    )
    bounded = Products.of(np.arange(count), root, root, weight).joined(in_objective, rows=len(bound) - 1)
    own_rows = replace(curves, row=len(linear.row_lower) + count + np.arange(len(curves)))
    linear = replace(linear, row_curves=linear.row_curves.joined(own_rows))
    return linear.with_rows(-identity[bound], np.full(len(bound), -np.inf), np.zeros(len(bound)), bounded)
