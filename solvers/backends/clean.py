"""Among tied optima, choose one that is fit to show.

Simplex returns an arbitrary corner of the optimal face, and an interior-point solver a point inside it with noise in
the last digits. One linear program over that face gives both the same exact corner: the one with the least of what the
blocks prefer to be zero, such as a deviation from the position, and then with the least activity.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...data import SolveError
from ...data.description import Array
from .certificate import NOISE, accepted_slack, infeasibility, resolution
from .continuous import without_loose_limits
from .determined import determined
from .exclusive import clashes
from .face import ActiveSet, optimal_face
from .highs import Highs
from .presolve import Presolved
from .problem import Answer, Options, Problem

MOST_COLUMNS = 50_000
"""On a larger face, simplex would take longer than an interior-point solve did. Values then only move onto bounds."""
_FREE_SWITCH = 1e-9
"""A switch with a smaller reduced cost is one that the optimum does not care about."""
_MOST_TURNS = 4
_FEW_COLUMNS = 2_000
"""Determined columns are sought on faces with more free columns than this."""
_ACTIVITY = 2.0**-7
"""What a unit of any decision costs, where a unit of what should be zero costs 1."""
_NEAR_TIE = 2.0**17
"""The weight on the reduced costs that are left, so that a near tie still goes to the better side."""


@dataclass(frozen=True)
class Preferences:
    """What decides between tied optima."""

    matrix: Any
    constant: Array
    """`matrix @ x + constant` should be zero."""
    decisions: int
    """So many leading columns should be small. Those that follow only measure risk."""


def cleaned(problem: Problem, answer: Answer, options: Options, preferences: Callable[[], Preferences]) -> Answer:
    """A clean point that is certified to be as good; else the answer as it is."""
    if not options.clean or answer.timed_out:
        return answer
    value, corner = problem.objective(answer.x), None
    if not (answer.local or len(problem.row_products)):
        pinned = problem.pinned(answer.x)
        duals = np.pad(answer.duals, (0, len(pinned.row_lower) - len(answer.duals)))
        corner = _one_way_corner(pinned, replace(answer, duals=duals), options, preferences)
    for x in (corner, _snapped(problem.fixing(problem.integer, answer.x[problem.integer]), answer)):
        if x is None or infeasibility(problem, x):
            continue
        loss, least = problem.objective(x) - value, resolution(problem, x)
        slack = accepted_slack(answer.slack + loss, value + loss, options.gap, least)
        # A gain beyond the proved bound could only come from leaning on the rows' allowance.
        noise = max(NOISE * abs(value), least)
        if slack is not None and -answer.slack - noise <= loss <= noise:
            return replace(answer, x=x, slack=0.0 if answer.local else slack)
    return answer


def _one_way_corner(
    problem: Problem, answer: Answer, options: Options, preferences: Callable[[], Preferences]
) -> Array | None:
    """Integers keep their values. A pair of flows may turn round, unless that has a price or makes it clash."""
    switch, first, second = problem.exclusive
    x, reduced = answer.x, problem.reduced_costs(answer.x, answer.duals)
    was_fixed = (x[switch] == np.round(x[switch])) & (np.abs(reduced[switch]) > _FREE_SWITCH)
    problem = problem.fixing(problem.integer, x[problem.integer]).fixing(switch[was_fixed], x[switch[was_fixed]])
    for _ in range(_MOST_TURNS):
        if (corner := _corner(problem, answer, options, preferences)) is None:
            return None
        clash = clashes(corner[first], corner[second]) & ~clashes(x[first], x[second])
        if not clash.any():
            return corner
        problem = problem.fixing(np.where(x[first] >= x[second], second, first)[clash], np.zeros(clash.sum()))
    return None


def _snapped(problem: Problem, answer: Answer) -> Array:
    """With each value that is on a bound but for noise put exactly there."""
    active = ActiveSet.of(problem, answer)
    near = active.columns & (np.abs(answer.x - active.column_limit) <= NOISE)
    return np.where(near, active.column_limit, answer.x)


def _corner(problem: Problem, answer: Answer, options: Options, preferences: Callable[[], Preferences]) -> Array | None:
    active = ActiveSet.of(problem, answer)
    off_bounds = np.delete(~active.columns, problem.exclusive[0]).sum()  # switches cost simplex nothing
    if answer.solver != "highs" and off_bounds > MOST_COLUMNS:
        return None
    left = problem.reduced_costs(answer.x, np.where(active.rows, answer.duals, 0)) * ~active.columns
    with suppress(SolveError):
        face = replace(optimal_face(problem, answer, options), cost=_NEAR_TIE * left)
        face = _with_determined_columns_fixed(face)
        if (face.lower < face.upper).any():
            face = _with_preferences(face, preferences())
        found = Presolved(face).solved_by(lambda small: Highs(without_loose_limits(small)).solve(options))
        return found.x[: len(problem.cost)]
    return None


def _with_determined_columns_fixed(face: Problem) -> Problem:
    """Its equations determine most of a face, and that is found far faster than HiGHS does."""
    if len(free := np.flatnonzero(face.lower < face.upper)) <= _FEW_COLUMNS:
        return face
    is_equation = face.row_lower == face.row_upper
    equations = face.matrix[is_equation]
    sides = face.row_lower[is_equation] - equations @ np.where(face.lower < face.upper, 0.0, face.lower)
    equations = sp.csr_array(equations[:, free])
    equations.eliminate_zeros()
    x = np.clip(determined(equations, sides), face.lower[free], face.upper[free])
    return face.fixing(free[~np.isnan(x)], x[~np.isnan(x)])


def _with_preferences(face: Problem, preferences: Preferences) -> Problem:
    """The face with a cost on the size of each decision, and of each expression that should be zero."""
    width = len(face.cost)
    decision = np.arange(width) < preferences.decisions
    decision[face.exclusive[0]] = False
    sign = 1.0 * (face.lower >= 0) - (face.upper <= 0)
    either_way = np.flatnonzero(decision & (face.lower < 0) & (face.upper > 0))
    matrix, constant = preferences.matrix, preferences.constant
    moves = np.flatnonzero(abs(matrix) @ (face.lower < face.upper))
    unit = abs(matrix).sum(axis=1)[moves] / np.diff(matrix.indptr)[moves]

    # Each expression equals the difference of two new columns, which pay for its size.
    expressions = sp.vstack([sp.diags_array(1 / unit) @ matrix[moves], sp.eye_array(width, format="csr")[either_way]])
    target = np.concatenate([-constant[moves] / unit, np.zeros(len(either_way))])
    weight = np.concatenate([np.ones(len(moves)), np.full(len(either_way), _ACTIVITY)])
    identity, count = sp.eye_array(len(target)), 2 * len(target)
    face = replace(face, cost=face.cost + _ACTIVITY * sign * decision)
    face = face.with_columns(np.tile(weight, 2), np.zeros(count), np.full(count, np.inf))
    return face.with_rows(sp.hstack([expressions, -identity, identity]), target, target)
