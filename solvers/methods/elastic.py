"""Find what makes a view infeasible, by letting its rows stretch at a cost."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...data.description import Array, Indices
from ..backends.exclusive import run_exclusive
from ..backends.presolve import TOLERANCE
from ..backends.problem import Options, Problem, Products
from ..compiler.stamp import stamp
from ..compiler.view import View

_PHYSICS_COST = 1e3


@dataclass(frozen=True)
class Fault:
    """A template row that cannot hold, or a column whose bounds cross."""

    is_row: bool
    item: int
    scenarios: Indices
    amount: float


def stretched(problem: Problem, cost: Array) -> Problem:
    """The problem of breaking the rows least, at a cost per unit each. It gains two columns a row."""
    height = len(cost)
    free = replace(problem, cost=0 * problem.cost, offset=0.0, products=Products.of())
    slack = sp.hstack([sp.eye_array(height), -sp.eye_array(height)])
    return free.with_columns(np.tile(cost, 2), np.zeros(2 * height), np.full(2 * height, np.inf), slack)


def faults(view: View) -> list[Fault]:
    """The breaches in a least-broken solution: earliest first, and physical laws last."""
    stamped = stamp(replace(view, risk=None))
    problem, template = stamped.problem, view.template
    excess = problem.lower - problem.upper
    crossed = np.flatnonzero(excess > TOLERANCE * np.maximum(1, np.abs(problem.lower)))
    found = [Fault(False, *stamped.columns.origin(int(j)), float(excess[j])) for j in crossed]

    # The switches' own rows only restate other limits, and would take the blame for them.
    firm = template.physics.copy()
    firm[template.linear.row[np.isin(template.linear.columns[0], template.exclusive[0])]] = True
    cost = np.empty(stamped.rows.size)
    for stage, members in enumerate(stamped.rows.members):
        if len(members):
            cost[stamped.rows.span(stage)].reshape(-1, len(members))[:] = np.where(firm[members], _PHYSICS_COST, 1)
    problem = replace(problem, lower=np.minimum(problem.lower, problem.upper))
    x = run_exclusive(stretched(problem, cost), Options()).x
    broken = x[len(problem.cost) :].reshape(2, -1).sum(axis=0)
    size = 1 + abs(problem.matrix) @ np.abs(x[: len(problem.cost)])
    rows = np.flatnonzero(broken > 0.1 * TOLERANCE * size)
    breaches = [Fault(True, *stamped.rows.origin(int(i)), float(broken[i])) for i in rows]
    breaches.sort(key=lambda fault: (firm[fault.item], fault.scenarios[0], template.row_moment[fault.item]))
    return found + breaches
