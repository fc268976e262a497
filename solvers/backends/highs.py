"""HiGHS: linear, mixed-integer linear and convex quadratic problems."""

import highspy
import numpy as np
import scipy.sparse as sp

from ...data import InfeasibleError, SolveError, UnboundedError
from .problem import Answer, Options, Problem, TimeLimitError

_Status = highspy.HighsModelStatus


class Highs:
    """A loaded problem. Change it through `model`; `solve` then starts from the last basis."""

    def __init__(self, problem: Problem) -> None:
        # The subclass `highspy.Highs` prints a banner before it can be silenced, which would corrupt JSON output.
        self.model = model = highspy.Highs.__mro__[1]()
        self._integer = bool(problem.integer.any())
        model.setOptionValue("output_flag", False)
        matrix, (height, width) = problem.matrix, problem.matrix.shape
        status = model.passModel(
            *(width, height, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, problem.offset, problem.cost),
            *(problem.lower, problem.upper, problem.row_lower, problem.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data, problem.integer.astype(np.int32)),
        )
        if status == highspy.HighsStatus.kError:
            raise SolveError("HiGHS refused the model: a coefficient or bound is beyond 1e15 in size")
        if len(problem.products):
            half = sp.tril(problem.products.hessian(width), format="csc")
            model.passHessian(
                width, half.nnz, int(highspy.HessianFormat.kTriangular), half.indptr, half.indices, half.data
            )
            model.setOptionValue("solver", "hipo")
            model.setOptionValue("ipm_optimality_tolerance", 1e-10)

    def solve(self, options: Options) -> Answer:
        model = self.model
        model.setOptionValue("mip_rel_gap", options.gap)
        status = self._run(options)
        if status in (_Status.kUnboundedOrInfeasible, _Status.kUnknown, _Status.kSolveError, _Status.kNotset):
            # Presolve cannot tell the first two apart, and an old basis or a tight tolerance can cause the rest.
            model.clearSolver()
            model.setOptionValue("presolve", "off")
            model.setOptionValue("ipm_optimality_tolerance", 1e-8)
            status = self._run(options)
        if status in (_Status.kUnknown, _Status.kSolveError) and model.getHessianNumNz():
            model.setOptionValue("solver", "choose")  # the active-set method: slow, but needs no interior
            status = self._run(options)
        info = model.getInfo()
        if status == _Status.kInfeasible:
            raise InfeasibleError("HiGHS found the problem infeasible")
        if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
            raise UnboundedError("the program is unbounded: some decision gains without limit; bound it")
        if status == _Status.kTimeLimit:
            raise TimeLimitError(info.mip_gap if self._integer else np.inf)
        if status != _Status.kOptimal:
            raise SolveError(f"HiGHS stopped with the status '{model.modelStatusToString(status)}'")
        solution = model.getSolution()
        slack = max(0.0, info.objective_function_value - info.mip_dual_bound) if self._integer else 0.0
        return Answer(np.array(solution.col_value), np.array(solution.row_dual), "highs", slack)

    def _run(self, options: Options) -> highspy.HighsModelStatus:
        self.model.setOptionValue("time_limit", self.model.getRunTime() + options.seconds_left())
        self.model.run()
        return self.model.getModelStatus()
