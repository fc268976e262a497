"""PIQP: linear and convex quadratic problems, by a proximal interior-point method."""

import time
from typing import Any

import numpy as np
import piqp
import scipy.sparse as sp

from ...data import SolveError
from .problem import Answer, Options, Problem, TimeLimitError

_TRIAL_ITERATIONS = 2
_SHORT_ROW = 3


def solve(problem: Problem, options: Options) -> Answer:
    """Folding short inequalities into the linear system is faster but less exact, so the full one backs it up."""
    lengths = np.diff(problem.matrix.indptr)[problem.row_lower != problem.row_upper]
    if len(lengths) and lengths.max() <= _SHORT_ROW:
        try:
            return _solve(problem, options, piqp.KKTSolver.sparse_ldlt_ineq_cond)
        except TimeLimitError:
            raise
        except SolveError:
            pass
    return _solve(problem, options, piqp.KKTSolver.sparse_ldlt)


def _solve(problem: Problem, options: Options, system: Any) -> Answer:
    equal = problem.row_lower == problem.row_upper
    ranged = ~equal & (np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper))
    solver = piqp.SparseSolver()
    solver.settings.kkt_solver = system
    solver.setup(
        sp.csc_matrix(problem.products.hessian(len(problem.cost))),
        problem.cost,
        sp.csc_matrix(problem.matrix[equal]),
        problem.row_lower[equal],
        sp.csc_matrix(problem.matrix[ranged]),
        problem.row_lower[ranged],
        problem.row_upper[ranged],
        problem.lower,
        problem.upper,
    )
    usual = solver.settings.max_iter
    if options.deadline is not None:  # PIQP has no clock, so a trial prices its iterations
        solver.settings.max_iter, start = _TRIAL_ITERATIONS, time.perf_counter()
        solver.solve()
        each = (time.perf_counter() - start) / (_TRIAL_ITERATIONS + 1)
        solver.settings.max_iter = int(np.clip(options.seconds_left() / each, 1, usual))
    status = solver.solve()
    if status == piqp.PIQP_MAX_ITER_REACHED and solver.settings.max_iter < usual:
        raise TimeLimitError
    if status != piqp.PIQP_SOLVED:
        raise SolveError(f"PIQP stopped with the status {status.name}; try solver='highs'")
    result, duals = solver.result, np.zeros(len(equal))
    duals[equal], duals[ranged] = -result.y, result.z_l - result.z_u
    return Answer(np.array(result.x), duals, "piqp")
