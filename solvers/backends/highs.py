"""HiGHS: linear, mixed-integer linear and convex quadratic problems."""

from collections.abc import Mapping
from dataclasses import replace

import highspy
import numpy as np
import scipy.sparse as sp

from ...data import InfeasibleError, SolveError
from ...data.description import Array
from .certificate import NOISE
from .problem import INFINITY, Answer, Options, Problem, TimeLimitError, unbounded

_Status = highspy.HighsModelStatus
_SMALLEST_ENTRY = 1e-12
"""HiGHS drops entries up to this size, and cannot be set to keep smaller ones."""
_SETTINGS = {"output_flag": False, "small_matrix_value": _SMALLEST_ENTRY, "large_matrix_value": np.inf}
_INTEGER_SETTINGS = {"mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-7}
_FEW_COLUMNS = 200
"""Up to here, the feasibility jump heuristic takes longer to start than the whole search takes."""
_NO_HEURISTICS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
_QUADRATIC_SETTINGS = {"solver": "hipo", "ipm_optimality_tolerance": 1e-10}
_ACTIVE_SET_SETTINGS = {"solver": "choose", "qp_iteration_limit": 50_000}
_ACTIVE_SET_SIZE = 5_000
"""The active-set method needs no interior. With more rows and columns it takes minutes, so another back end goes on."""
_TIGHT_SETTINGS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
    "mip_feasibility_tolerance": 1e-9,
    "ipm_optimality_tolerance": 1e-12,
}


class Highs:
    """A loaded problem. Change it through `model`; `solve` then starts from the last basis."""

    def __init__(self, problem: Problem, tight: bool = False) -> None:
        # The subclass `highspy.Highs` prints a banner before it can be silenced, which would corrupt JSON output.
        self.model = model = highspy.Highs.__mro__[1]()
        self._integer = problem.integer
        self._set(_SETTINGS | (_INTEGER_SETTINGS if problem.integer.any() else {}))
        matrix, (height, width) = problem.matrix, problem.matrix.shape
        model.setOptionValue("mip_heuristic_run_feasibility_jump", width > _FEW_COLUMNS)
        lower = np.where(problem.integer, np.ceil(problem.lower - NOISE), problem.lower)
        upper = np.where(problem.integer, np.floor(problem.upper + NOISE), problem.upper)
        status = model.passModel(
            *(width, height, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, problem.offset, problem.cost),
            *(lower, upper, problem.row_lower, problem.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data, problem.integer.astype(np.int32)),
        )
        if status == highspy.HighsStatus.kError:
            raise SolveError("HiGHS refused the model, whose numbers span too wide a range")
        if status == highspy.HighsStatus.kWarning and problem.integer.any():
            _refuse_dropped_entries(problem)
        if len(problem.products):
            half = sp.tril(problem.products.hessian(width), format="csc")
            model.passHessian(
                width, half.nnz, int(highspy.HessianFormat.kTriangular), half.indptr, half.indices, half.data
            )
            self._set(_QUADRATIC_SETTINGS)
        if tight:
            self._set(_TIGHT_SETTINGS)

    def _set(self, settings: Mapping[str, object]) -> None:
        for name, setting in settings.items():
            self.model.setOptionValue(name, setting)

    def prove_from(self, x: Array | None) -> None:
        """Spend the search on its bound, where good integer points are easy to find. `x` is one, if given."""
        self._set(_NO_HEURISTICS)
        if x is not None:
            self.model.setSolution(len(x), np.arange(len(x), dtype=np.int32), x)

    def problem(self) -> Problem:
        """The linear problem as it now stands."""
        lp = self.model.getLp()
        stored, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
        form = sp.csr_array if stored.format_ == highspy.MatrixFormat.kRowwise else sp.csc_array
        matrix = sp.csr_array(form((stored.value_, stored.index_, stored.start_), shape=shape, dtype=float))
        cost, lower, upper, row_lower, row_upper = (
            np.array(each, dtype=float)
            for each in (lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_)
        )
        return Problem(cost, lower, upper, matrix, row_lower, row_upper, self._integer, lp.offset_)

    def solve(self, options: Options) -> Answer:
        """What HiGHS claims, unchecked. If time runs out on an integer problem, the answer is its incumbent."""
        model = self.model
        model.setOptionValue("mip_rel_gap", options.gap)
        status = self._run(options)
        if status in (_Status.kUnboundedOrInfeasible, _Status.kUnknown, _Status.kSolveError, _Status.kNotset):
            # Presolve cannot tell the first two apart, and an old basis or a tight tolerance can cause the rest.
            model.clearSolver()
            self._set({"presolve": "off", "ipm_optimality_tolerance": 1e-8})
            status = self._run(options)
        if status in (_Status.kUnknown, _Status.kSolveError) and self._suits_active_set():
            self._set(_ACTIVE_SET_SETTINGS)
            status = self._run(options)
        if status == _Status.kInfeasible:
            raise InfeasibleError("HiGHS found the problem infeasible")
        if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
            raise unbounded()

        solution, is_integer = model.getSolution(), self._integer.any()
        timed_out = status == _Status.kTimeLimit
        if timed_out and not (is_integer and solution.value_valid):
            raise TimeLimitError
        if status != _Status.kOptimal and not timed_out:
            raise SolveError(f"HiGHS stopped with the status '{model.modelStatusToString(status)}'")
        answer = Answer(np.array(solution.col_value), np.array(solution.row_dual), "highs", timed_out=timed_out)
        if not is_integer:
            return answer
        info = model.getInfo()
        return replace(answer, slack=max(0.0, info.objective_function_value - info.mip_dual_bound))

    def _suits_active_set(self) -> bool:
        model = self.model
        return bool(model.getHessianNumNz()) and model.getNumCol() + model.getNumRow() <= _ACTIVE_SET_SIZE

    def _run(self, options: Options) -> highspy.HighsModelStatus:
        self.model.setOptionValue("time_limit", self.model.getRunTime() + options.seconds_left())
        self.model.run()
        return self.model.getModelStatus()


def _refuse_dropped_entries(problem: Problem) -> None:
    """A continuous answer is certified against the whole matrix. An integer problem's bound is HiGHS's own word."""
    matrix = problem.matrix
    dropped = np.abs(matrix.data) <= _SMALLEST_ENTRY
    reach = np.maximum(np.abs(problem.lower), np.abs(problem.upper))[matrix.indices[dropped]]
    if (np.abs(matrix.data[dropped]) * np.where(reach < INFINITY, reach, 0) > NOISE).any():
        raise SolveError("HiGHS dropped coefficients that matter, over 1e12 times smaller than others in their rows")


def solve(problem: Problem, options: Options, tight: bool) -> Answer:
    return Highs(problem, tight).solve(options)
