"""When the solver applies, what it needs, and the call to it. Numba is loaded only by that call."""

import numpy as np

from ...data import SolveError, UnsupportedError
from ...data.description import Array, Indices
from ..backends.convexity import is_convex
from ..backends.problem import Answer, Options, Problem
from ..compiler.stamp import Stamped
from ..compiler.view import View

MOST_FIRST_STAGE = 5_000
"""The first stage's columns and rows make a matrix that can be dense."""
SCENARIOS, ENTRIES = 200, 350_000
"""From about both of these on, the solver beats PIQP even in a new process, which must load its kernels."""
_TRACE = 1e-7


class StalledError(SolveError):
    """Proves nothing about the program, which may be infeasible, unbounded or sound."""


def refusal(view: View) -> str | None:
    """Why the solver cannot take a view whose scenarios share decisions, if it cannot."""
    template = view.template
    if not np.isin(view.widths, (1, len(view))).all():
        return "its tree branches more than once"
    if (template.integer & view.free).any():
        return "it has integer variables"
    if len(template.quadratic.row) or (view.risk and len(template.profit_quadratic.row)):
        return "it has quadratic constraints (as CVaR with price impact has)"
    stages = np.concatenate([view.stage, view.stage_of_moment[template.row_moment]])
    if (first := int((view.widths[stages] == 1).sum())) > MOST_FIRST_STAGE:
        return f"its first stage has {first:,} variables and constraints, more than {MOST_FIRST_STAGE:,}"
    return None


def pays(view: View) -> bool:
    return len(view) >= SCENARIOS and view.entries >= ENTRIES


def own_nodes(stamped: Stamped) -> Indices:
    """For each scenario, the columns and rows that it shares with no other. Rows are counted on from the columns."""
    count, (height, width), parts = len(stamped.view), stamped.problem.matrix.shape, []
    for layout, total, shift in ((stamped.columns, width, 0), (stamped.rows, height, width)):
        parts.append(shift + layout.index(slice(None), layout.nodes.max(axis=0)[layout.stage] > 0))
        if total > layout.size:  # risk ends each with one for every scenario
            parts.append(shift + np.arange(total - count, total)[:, None])
    return np.hstack(parts)


def run(own: Indices, problem: Problem, options: Options, _start: Array | None = None) -> Answer:
    if problem.integer.any():
        raise refused("its one-way flows need binaries")
    if not is_convex(problem):
        raise refused("it is not convex")
    from .search import solve

    if (answer := solve(problem, own, options)) is None:
        raise StalledError("schur stalled short of an optimum; use solver='auto'")
    # An interior point leaves a trace of flow the other way, which would cost another solve if it counted.
    flows = problem.exclusive[1:].ravel()
    answer.x[flows[answer.x[flows] < _TRACE * problem.upper[flows]]] = 0
    return answer


def refused(reason: str) -> UnsupportedError:
    return UnsupportedError(f"schur cannot take this program, as {reason}; use solver='auto'")
