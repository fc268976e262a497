"""PIQP: linear and convex quadratic problems, by a proximal interior-point method."""

import numpy as np
import scipy.sparse as sp

from ...data import InfeasibleError, SolveError
from . import piqp_call
from .problem import Answer, Options, Problem, TimeLimitError, unbounded
from .watched import in_a_process

_SHORT_ROW = 3
_TIGHT_SETTINGS = {"eps_abs": 1e-11, "eps_rel": 1e-12, "eps_duality_gap_abs": 1e-11, "eps_duality_gap_rel": 1e-12}
SLOW_SETUP_ENTRIES = 50_000
"""From here on, PIQP's ordering and first factorisation can take long enough to break a time limit."""


def solve(problem: Problem, options: Options, tight: bool) -> Answer:
    """Folding short inequalities into the linear system is faster but less exact, so the full one backs it up."""
    lengths = np.diff(problem.matrix.indptr)[problem.row_lower != problem.row_upper]
    if len(lengths) and lengths.max() <= _SHORT_ROW and not tight:
        try:
            return _solve(problem, options, "sparse_ldlt_ineq_cond", tight)
        except TimeLimitError:
            raise
        except SolveError:
            pass
    return _solve(problem, options, "sparse_ldlt", tight)


def _solve(problem: Problem, options: Options, system: str, tight: bool) -> Answer:
    equal = problem.row_lower == problem.row_upper
    ranged = ~equal & (np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper))
    matrices = (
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
    arguments, seconds = (matrices, system, _TIGHT_SETTINGS if tight else {}, options.deadline), options.seconds_left()
    may_overrun = options.deadline is not None and problem.matrix.nnz >= SLOW_SETUP_ENTRIES
    result = in_a_process(piqp_call.__file__, arguments, seconds) if may_overrun else piqp_call.call(*arguments)

    status = result["status"]
    if status == "PIQP_PRIMAL_INFEASIBLE":
        raise InfeasibleError("PIQP found the problem infeasible")
    if status == "PIQP_DUAL_INFEASIBLE":
        raise unbounded()
    # Tight tolerances may be out of reach at a point that is good enough, which the certificate will tell.
    if status != "PIQP_SOLVED" and not (result["timed_out"] or tight):
        raise SolveError(f"PIQP stopped with the status {status}")
    duals = np.zeros(len(equal))
    duals[equal], duals[ranged] = result["equation_duals"], result["range_duals"]
    return Answer(result["x"], duals, "piqp", timed_out=result["timed_out"])
