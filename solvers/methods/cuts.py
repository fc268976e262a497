"""The cutting-plane loop that the one-plan CVaR method and the L-shaped method share."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...data import InfeasibleError, SolveError, UnboundedError
from ...data.description import Array
from ..backends.exclusive import clashes
from ..backends.highs import Highs
from ..backends.problem import Answer, Options, Problem, TimeLimitError

_MOST_ROUNDS = 20_000
_FIRST_RADIUS, _LAST_RADIUS = 0.02, 1e10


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
        self._first_stage, self._parts = first_stage, parts
        self.width, self.height = len(first_stage.cost), len(first_stage.row_lower)
        # The parts stay at zero until the first cuts give them a ceiling.
        self._highs = Highs(first_stage.with_columns(-np.ones(parts), np.zeros(parts), np.zeros(parts)))
        self._has_ceiling = False
        self._idle = np.zeros(0)
        """For how many solves each cut has been slack."""

    def add(self, cuts: Cuts, x: Array, last: Answer | None) -> int:
        """Add the cuts, less those that would not move the last solution; return how many."""
        model, constant = self._highs.model, cuts.value - cuts.slope @ x
        if not cuts.feasible:
            matrix, upper = sp.csr_array(cuts.slope), -constant
        else:
            matrix, upper = sp.hstack([sp.csr_array(-cuts.slope), sp.eye_array(self._parts)], format="csr"), constant
            if self._has_ceiling and last is not None:
                useful = matrix @ last.x - upper > 1e-10 * (1 + np.abs(cuts.value))
                matrix, upper = matrix[useful], upper[useful]
            else:
                columns, infinite = np.arange(self._parts, dtype=np.int32) + self.width, np.full(self._parts, np.inf)
                model.changeColsBounds(self._parts, columns, -infinite, infinite)
                self._has_ceiling = True
        count = len(upper)
        model.addRows(count, np.full(count, -np.inf), upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        self._idle = np.concatenate([self._idle, np.full(count, 0 if cuts.feasible else -np.inf)])
        return count

    def solve(self, options: Options, centre: Array, reach: Array | float = np.inf) -> tuple[Answer, float]:
        """The best point within `reach` of `centre`, and the most that the cuts allow there."""
        stage, columns = self._first_stage, np.arange(self.width, dtype=np.int32)
        box = np.maximum(stage.lower, centre - reach), np.minimum(stage.upper, centre + reach)
        self._highs.model.changeColsBounds(self.width, columns, *box)
        answer = self._highs.solve(replace(options, asked_gap=options.gap / 10))
        if not stage.integer.any():
            self._idle = np.where(answer.duals[self.height :] == 0, self._idle + 1, np.minimum(self._idle, 0))
        value = answer.x[self.width :].sum() - stage.objective(answer.x[: self.width]) + answer.slack
        return answer, value if self._has_ceiling else np.inf

    def prune(self) -> None:
        """Drop cuts that have long been slack, once there are enough to slow the master."""
        stale = np.flatnonzero(self._idle > max(16, 200 // self._parts))
        if len(stale) > self.width + self._parts:
            self._highs.model.deleteRows(len(stale), (stale + self.height).astype(np.int32))
            self._idle = np.delete(self._idle, stale)


def maximise(
    first_stage: Problem,
    oracle: Callable[[Array], Cuts],
    parts: int,
    start: Array,
    options: Options,
    rounds: int | None = None,
    bound: float = np.inf,
) -> Best:
    """Maximise minus the first stage's objective plus the oracle's concave parts, to the gap.

    Each query stays in a box around the best point so far (Linderoth and Wright, 2003). The bound comes from the
    master without the box. An infeasible master raises `InfeasibleError`. After `rounds`, if given, the best point
    is returned whatever its gap. `bound` is one that is already known.
    """
    switch, first, second = first_stage.exclusive
    while True:
        best = _search(first_stage, oracle, parts, start, options, rounds, bound)
        if not (clash := clashes(best.x[first], best.x[second]) & ~first_stage.integer[switch]).any():
            return replace(best, binaries=int(first_stage.integer[switch].sum()))
        first_stage = replace(first_stage, integer=first_stage.integer | np.isin(np.arange(len(start)), switch[clash]))
        start = best.x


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
    span = first_stage.upper - first_stage.lower
    span = np.where(np.isfinite(span), span, max(1.0, np.abs(start).max()))
    best, best_value, promised = start, -np.inf, np.inf
    query, last, radius, setbacks = start, None, _FIRST_RADIUS, 0

    def gap() -> float:
        return (bound - best_value) / max(1, abs(best_value)) if np.isfinite(best_value) else np.inf

    try:
        for _ in range(rounds or _MOST_ROUNDS):
            cuts = oracle(query)
            learnt = master.add(cuts, query, last)
            if cuts.feasible and np.allclose(query[integer], np.round(query[integer]), rtol=0, atol=1e-9):
                value = cuts.value.sum() - first_stage.objective(query)
                # The box grows while the cuts foretell gains well, and shrinks when steps keep losing.
                share = (value - best_value) / max(promised - best_value, 1e-300) if np.isfinite(promised) else 0
                setbacks = setbacks + 1 if share < 0 else 0
                if share > 0.5 or not learnt:
                    radius *= 2
                elif share < -3 or (setbacks >= 3 and share < -1):
                    radius, setbacks = radius / min(-share, 4), 0
                if value > best_value:
                    best, best_value = query, value
            try:
                whole, proved = master.solve(options, best)
                bound = min(bound, proved)
                if gap() <= max(options.gap, 1e-9):
                    return Best(best, bound, whole.duals[: master.height] * (np.nan if integer.any() else 1))
            except UnboundedError:
                if radius > _LAST_RADIUS:
                    raise
            if radius > _LAST_RADIUS:
                break
            master.prune()
            while True:
                try:
                    last, promised = master.solve(options, best, np.maximum(radius * span, integer))
                except InfeasibleError:  # no feasible point is known yet, and none lies this close
                    promised = -np.inf
                # A box in which little can be gained is not worth a query.
                enough = 0.05 * (bound - best_value) if np.isfinite(bound - best_value) else 0
                if (promised > -np.inf and promised - best_value >= enough) or radius > _LAST_RADIUS:
                    break
                radius *= 2
            if last is None:
                break
            query = np.where(integer, np.round(last.x[: master.width]), last.x[: master.width])
            promised = promised if np.isfinite(best_value) else np.inf
    except TimeLimitError:
        raise TimeLimitError(
            f"; a gap of {gap():.3g} was left, which gap= can accept" if gap() < np.inf else ""
        ) from None
    if rounds:
        return Best(best, bound, np.full(master.height, np.nan))
    raise SolveError(f"the cuts stalled at a gap of {gap():.3g}; raise gap=")
