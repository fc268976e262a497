"""The cutting-plane loop that the one-plan CVaR method and the L-shaped method share."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...data import SolveError, UnboundedError
from ...data.description import Array
from ..backends.exclusive import with_needed_binaries
from ..backends.highs import Highs
from ..backends.problem import Answer, Options, Problem, TimeLimitError

_MOST_ROUNDS = 20_000
_IDLE_ROUNDS = 30
_STEP = 0.25
_FIRST_BOX, _LAST_BOX = 1e3, 1e11


@dataclass(frozen=True)
class Cuts:
    """What an oracle learns at a point: each part of the profit there, and its slopes.

    Where the point is infeasible, `value` holds amounts of infeasibility instead, which must fall to zero.
    """

    value: Array
    slope: Array
    feasible: bool = True


@dataclass(frozen=True)
class Best:
    x: Array
    bound: float
    duals: Array
    """Of the first stage's rows; NaN if it is integer."""
    binaries: int = 0


class _Master:
    """The first-stage problem plus one column per part of the profit, capped by the cuts so far."""

    def __init__(self, first_stage: Problem, parts: int) -> None:
        self.first_stage, self.width, self.height = first_stage, len(first_stage.cost), len(first_stage.row_lower)
        # The parts stay at zero until the first cuts give them a ceiling.
        self._highs = Highs(first_stage.with_columns(-np.ones(parts), np.zeros(parts), np.zeros(parts)))
        self._parts, self._idle = parts, np.zeros(0, dtype=int)
        self.has_ceiling, self._box = False, _FIRST_BOX

    def add(self, cuts: Cuts, x: Array, violated_at: Array | None) -> int:
        """Add the cuts, or only those that cut off a solution of the master; return how many."""
        model, constant = self._highs.model, cuts.value - cuts.slope @ x
        if cuts.feasible:
            matrix, upper = sp.hstack([-cuts.slope, sp.eye_array(self._parts)], format="csr"), constant
            if not self.has_ceiling:
                columns, infinite = np.arange(self._parts, dtype=np.int32) + self.width, np.full(self._parts, np.inf)
                model.changeColsBounds(self._parts, columns, -infinite, infinite)
                self.has_ceiling, violated_at = True, None
        else:
            matrix, upper, violated_at = sp.csr_array(cuts.slope), -constant, None
        if violated_at is not None:
            useful = matrix @ violated_at - upper > 1e-10 * (1 + np.abs(cuts.value))
            matrix, upper = matrix[useful], upper[useful]
        model.addRows(
            len(upper), np.full(len(upper), -np.inf), upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        self._idle = np.concatenate(
            [self._idle, np.zeros(len(upper), dtype=int) if cuts.feasible else np.full(len(upper), -_MOST_ROUNDS)]
        )
        return len(upper)

    def solve(self, options: Options) -> tuple[Answer, float]:
        """The master's solution, and the bound on profit that it proves."""
        options = replace(options, asked_gap=options.gap / 10)
        try:
            answer = self._highs.solve(options)
        except UnboundedError:
            return self._solve_in_box(options), np.inf
        value = -self.first_stage.objective(answer.x[: self.width]) + answer.x[self.width :].sum() + answer.slack
        return answer, value if self.has_ceiling else np.inf

    def _solve_in_box(self, options: Options) -> Answer:
        """With too few cuts to bound the master, look in a box that grows each time."""
        if (box := self._box) > _LAST_BOX:
            raise UnboundedError("the program is unbounded: some first-stage decision gains without limit; bound it")
        self._box *= 2
        model, columns = self._highs.model, np.arange(self.width, dtype=np.int32)
        lower, upper = self.first_stage.lower, self.first_stage.upper
        low = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - box)
        model.changeColsBounds(
            self.width, columns, low, np.where(np.isfinite(upper), upper, np.maximum(lower, 0) + box)
        )
        try:
            return self._highs.solve(options)
        except SolveError:
            if self._box > _LAST_BOX:
                raise
        finally:
            model.changeColsBounds(self.width, columns, lower, upper)
        return self._solve_in_box(options)

    def prune(self, answer: Answer) -> None:
        """Drop cuts that have long been slack, once there are enough to slow the master."""
        if self.first_stage.integer.any():
            return
        self._idle = np.where(answer.duals[self.height :] == 0, self._idle + 1, np.minimum(self._idle, 0))
        stale = np.flatnonzero(self._idle > max(8, _IDLE_ROUNDS * 10 // self._parts))
        if len(stale) > self.width + self._parts:
            self._highs.model.deleteRows(len(stale), (stale + self.height).astype(np.int32))
            self._idle = np.delete(self._idle, stale)


def relative_gap(bound: float, value: float) -> float:
    """Infinite while there is no value."""
    return (bound - value) / max(1, abs(value)) if np.isfinite(value) else np.inf


def is_closed(bound: float, value: float, options: Options) -> bool:
    return relative_gap(bound, value) <= max(options.gap, 1e-9)


def maximise(
    first_stage: Problem,
    oracle: Callable[[Array], Cuts],
    parts: int,
    start: Array,
    options: Options,
    rounds: int | None,
    bound: float = np.inf,
) -> Best:
    """Maximise minus the first stage's objective plus the oracle's concave parts, to the gap.

    For stability the oracle is asked only part of the way from the best point to the master's solution, unless
    that taught the master nothing or the first stage is integer. An infeasible master raises `InfeasibleError`.
    After `rounds`, if given, the best point is returned whatever its gap. `bound` is one that is already known.
    """
    while True:
        best = _search(first_stage, oracle, parts, start, options, rounds, bound)
        if (tighter := with_needed_binaries(first_stage, best.x)) is None:
            return replace(best, binaries=first_stage.binaries)
        first_stage, start = tighter, best.x


def _search(
    first_stage: Problem,
    oracle: Callable[[Array], Cuts],
    parts: int,
    start: Array,
    options: Options,
    rounds: int | None,
    bound: float,
) -> Best:
    master, integer = _Master(first_stage, parts), first_stage.integer
    best, best_value = start, -np.inf
    query, answer = start, None
    for _ in range(rounds or _MOST_ROUNDS):
        try:
            cuts = oracle(query)
            whole = np.allclose(query[integer], np.round(query[integer]), rtol=0, atol=1e-9)
            if whole and cuts.feasible and (value := cuts.value.sum() - first_stage.objective(query)) > best_value:
                best, best_value = query, value
            learnt = master.add(cuts, query, None if answer is None else answer.x)
            stalled = (
                answer is not None
                and not learnt
                and np.allclose(query, answer.x[: master.width], 1e-12, 1e-6 * integer)
            )
            answer, proved = master.solve(options)
        except TimeLimitError:
            raise TimeLimitError(relative_gap(bound, best_value)) from None
        bound = min(bound, proved)
        if is_closed(bound, best_value, options):
            return Best(best, bound, answer.duals[: master.height] * (np.nan if integer.any() else 1))
        if stalled and np.isfinite(proved):
            break
        master.prune(answer)
        target = answer.x[: master.width]
        if integer.any():
            query = np.where(integer, np.round(target), target)
        else:
            query = best + _STEP * (target - best) if learnt and np.isfinite(best_value) else target
    if rounds:
        return Best(best, bound, np.full(master.height, np.nan))
    raise SolveError(f"the cuts stalled at a gap of {relative_gap(bound, best_value):.3g}; raise gap=")
