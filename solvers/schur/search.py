"""Mehrotra's predictor-corrector method, with a step length for each scenario.

Among many scenarios some always stand near a bound, so one common length would shrink as their number grows. Here the
most hindered take shorter steps than the rest. That leaves them infeasible, and they catch up in later iterations.
Scenarios that share no decision have nothing in common but the loop: each has its own target, steps and end.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...data import SolveError
from ...data.description import Array
from ..backends.problem import Answer, Options, Problem, TimeLimitError
from ..parallel import local_cores
from ..status import tell
from .barrier import Reach, Residuals
from .newton import Newton
from .regularisation import Regularisation
from .split import Mapper, Split

# When to stop.
_GAP, _PRIMAL_ERROR, _DUAL_ERROR = 1e-8, 1e-8, 1e-7
"""The relative gap and the largest residuals at which the search ends."""
_WITHIN_GAP = 1e-2
"""Where a wide gap is asked for, the search ends at this share of it."""
_TIGHTER = 1e-2
"""A tight search multiplies the gap and the residuals by this."""
_LEAST_OBJECTIVE = 1e-3
"""Per scenario. The gap of a smaller objective, or of one below the median, is measured against that instead."""
_USEFUL_ERROR = 10
"""A point within the gap asked for and this multiple of the residuals' tolerances is kept, in case of a stall."""
_FEASIBLE = 1e-6
"""Under a time limit, so is the latest point with a smaller primal residual, whatever its gap."""
_MOST_ITERATIONS = 300
_PATIENCE, _PROGRESS = 30, 0.9
"""The search has stalled if, for this many iterations, its distance from the end has not fallen to this share."""
_LAST_PATIENCE = 5
"""The same, once a point has been kept that is good enough."""

# What complementarity to aim at.
_CENTRING_POWER = 3
"""Mehrotra's: the target is the present complementarity times this power of the share that the predictor leaves."""
_LEAST_CENTRING = 0.01
"""An iteration aims at no less than this share of the present complementarity."""
_FLOOR_PER_ERROR, _MANY_SCENARIOS = 0.01, 5_000
"""Nor at less than this share of the first stage's residual: to outrun that would freeze a wrong plan. Fewer scenarios
hold the plan less firmly, so their floor is lower in proportion."""
_FLOOR_BELOW_GAP = 5
"""Nor at a total this many times less than the gap that is wanted, which would add only noise."""
_TINY = 1e-300
"""Keeps a problem without inequalities from dividing by zero."""

# How far to step.
_SECOND_ORDER_PER_LENGTH = 2
"""A short predictor step foretells little, so its second-order term is weighted by this times its length, up to 1."""
_LAGGING = 0.2
"""The share of scenarios that may take a shorter step."""
_TO_BOUNDARY, _LAGGING_TO_BOUNDARY = 0.99, 0.9
"""The share of the way to the nearest bound that a step goes. A scenario that lags stays further inside."""

# How exactly to solve Newton's system.
_END_GAME = 1e-3
"""From this gap on, directions are checked."""
_DIRECTION_ERROR = 0.1
"""A direction is refined until it misses the equations by less than this share of the residuals."""
_HARMLESS_MISS = 1e-7


def solve(problem: Problem, options: Options, tight: bool) -> Answer:
    """Aim well within the gap, and further if `tight`. If it stalls or time runs out, give the best feasible point."""
    with np.errstate(all="ignore"), _threads() as each:
        return _Iterations(problem, each, options, tight).run()


@contextmanager
def _threads() -> Iterator[Mapper]:
    """Each core takes a run of the batches, and this thread is one of them."""
    cores = local_cores()
    with ThreadPoolExecutor(max(cores - 1, 1), initializer=np.seterr, initargs=("ignore",)) as pool:

        def each(work: Callable[[int], Any], count: int) -> list[Any]:
            size = -(-count // cores)
            own, *others = (range(start, min(start + size, count)) for start in range(0, count, size))
            futures = [pool.submit(list, map(work, run)) for run in others]
            return [*map(work, own), *(result for future in futures for result in future.result())]

        yield each


class _Standing(NamedTuple):
    """Pooled figures, which say how far the search is from its end."""

    size: Any
    """Of the objective, against which the gap is measured."""
    gap: Any
    error: Any
    """The largest residual, as a multiple of its tolerance."""
    distance: Any
    """The larger of that and the same multiple for the gap."""


class _Iterations:
    """Arrays run over the lanes. A figure that is *pooled* is the whole problem's, or each lane's if they are apart."""

    def __init__(self, problem: Problem, each: Mapper, options: Options, tight: bool) -> None:
        self._problem, self._options, self._tightening = problem, options, _TIGHTER if tight else 1.0
        # A clean answer is found from the active set, which only a small gap reveals.
        self._gap = _GAP if options.clean or tight else max(_GAP, _WITHIN_GAP * options.gap)
        self._regularisation = Regularisation()
        self._split = split = Split(problem, each)
        self._newton = Newton(split, each)
        self._shares = split.weights / split.weights[0]
        self._floor_per_error = _FLOOR_PER_ERROR * min(len(self._shares) / _MANY_SCENARIOS, 1)
        self._inequalities = np.concatenate([barrier.inequalities for barrier in split.barriers])

    def _pooled(self, values: Array) -> Any:
        return (self._shares * values).sum() if self._split.is_coupled else values

    def run(self) -> Answer:
        options = self._options
        best, best_distance, least_distance, improved_at, patience = None, np.inf, np.inf, 0, _PATIENCE
        residuals, feasible = self._newton.start(), None
        for iteration in range(_MOST_ITERATIONS):
            standing = self._standing(residuals)
            is_done = standing.distance <= self._tightening
            if is_done.all():
                return self._answer(residuals)
            if self._split.is_coupled:
                tell(f"schur, iteration {iteration}", float(standing.gap))

            distance = standing.distance.max()
            if distance < best_distance and standing.error.max() <= _USEFUL_ERROR and standing.gap.max() <= options.gap:
                best, best_distance, patience = self._answer(residuals), distance, _LAST_PATIENCE
            elif options.deadline is not None and best is None and residuals.primal_error.max() <= _FEASIBLE:
                feasible = self._answer(residuals)
            if distance < _PROGRESS * least_distance:
                least_distance, improved_at = distance, iteration
            if not np.isfinite(distance) or iteration > improved_at + patience:
                break

            try:
                options.seconds_left()
                reach = self._direction(residuals, standing)
            except TimeLimitError:
                if (kept := best or feasible) is None:
                    raise
                return replace(kept, timed_out=True)
            longest = np.array([reach.primal, reach.dual])
            if len(self._problem.products):  # the gradient then moves with x, so the duals must keep pace
                longest[:] = longest.min(axis=0)
            lengths = self._step_lengths(longest, _TO_BOUNDARY, _LAGGING_TO_BOUNDARY)
            residuals = self._newton.advance(*(lengths * ~is_done))
            if standing.gap.max() < _END_GAME:
                self._rebalance(residuals)

        if best is None:
            raise SolveError("schur stalled short of an optimum")
        return best

    def _standing(self, residuals: Residuals) -> _Standing:
        objective = np.abs(self._pooled(residuals.objective) + self._problem.offset / self._split.weights[0])
        size = np.maximum(objective, max(float(np.median(objective)), _LEAST_OBJECTIVE))
        error = np.maximum(residuals.primal_error / _PRIMAL_ERROR, residuals.dual_error / _DUAL_ERROR)
        gap = self._pooled(residuals.complementarity + residuals.gap) / size
        error = error.max() if self._split.is_coupled else error
        return _Standing(size, gap, error, np.maximum(error, gap / self._gap))

    def _rebalance(self, residuals: Residuals) -> None:
        primal = max(residuals.primal_error.max(), self._tightening * _PRIMAL_ERROR)
        dual = max(residuals.dual_error.max(), self._tightening * _DUAL_ERROR)
        self._regularisation.rebalance(primal, dual, *self._newton.largest_moves())

    def _answer(self, residuals: Residuals) -> Answer:
        slack = (self._split.weights * (residuals.complementarity + residuals.gap)).sum()
        return Answer(*self._split.answer(), "schur", float(slack))

    def _direction(self, residuals: Residuals, standing: _Standing) -> Reach:
        """Where refinement cannot mend the direction, the system is factorised again with more regularisation."""
        error = max(residuals.primal_error.max(), residuals.dual_error.max(), self._tightening * _PRIMAL_ERROR)
        tolerance = _DIRECTION_ERROR * error if standing.gap.min() < _END_GAME else None
        while True:
            self._newton.factorise(self._regularisation)
            reach, miss = self._predict_and_correct(residuals, self._tightening * self._gap * standing.size, tolerance)
            if miss <= max(error, _HARMLESS_MISS) or not self._regularisation.strengthen():
                return reach

    def _predict_and_correct(
        self, residuals: Residuals, wanted_gap: Any, tolerance: float | None
    ) -> tuple[Reach, float]:
        """Give the barriers their direction. Gives its reach, and what it misses if that is checked."""
        complementarity, zeros = residuals.complementarity, np.zeros(len(self._shares))
        inequalities = np.maximum(self._pooled(self._inequalities), _TINY)
        mean = self._pooled(complementarity) / inequalities
        first_stage_error = max(residuals.primal_error[0], residuals.dual_error[0])
        floor = np.maximum(self._floor_per_error * first_stage_error, wanted_gap / inequalities / _FLOOR_BELOW_GAP)

        predictor, _ = self._newton.direction(zeros, zeros)
        lengths = self._step_lengths(np.array([predictor.primal, predictor.dual]), 1, 1)
        predicted = np.maximum(complementarity + predictor.change(*lengths), 0)
        share_left = self._pooled(predicted) / (self._pooled(complementarity) + _TINY)
        centring = np.clip(share_left**_CENTRING_POWER, _LEAST_CENTRING, 1)
        common_target = np.maximum(centring * mean, np.minimum(mean, floor))

        # Mehrotra's rule for each lane on its own, where that asks for more centring than the common one.
        own_centring = np.minimum(predicted / complementarity, 1) ** _CENTRING_POWER
        target = np.fmax(own_centring * complementarity / self._inequalities, common_target)
        second_order_weight = np.minimum(1, _SECOND_ORDER_PER_LENGTH * lengths.min(axis=0))
        return self._newton.direction(target, second_order_weight, tolerance)

    def _step_lengths(self, longest: Array, share: float, lagging_share: float) -> Array:
        """The common primal and dual lengths are a `share` of the way to a bound. Lanes that cannot go so far lag."""
        if not self._split.is_coupled:
            return np.minimum(share * longest, 1)
        rank = int(_LAGGING * (longest.shape[1] - 1))
        most_scenarios = np.partition(longest[:, 1:], rank, axis=1)[:, [rank]]
        common = np.minimum(share * np.minimum(longest[:, :1], most_scenarios), 1)
        return np.where(share * longest < common, lagging_share * longest, common)
