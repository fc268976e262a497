"""The forward and backward passes."""

import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from ...data import InfeasibleError
from ...data.description import Array, Indices
from ...models import CVaR
from .selection import CutPool
from .source import Source
from .stages import Stage
from .subproblem import DeadEndError, Rule, Solved
from .trust import Region

_REMEMBERED = 40


class Visit(NamedTuple):
    """Where a stage left a path."""

    markov: int
    state: Array


class Training:
    """The cuts so far. Lists by stage start with the root, which has one outcome."""

    def __init__(self, source: Source, stages: list[Stage], risk: CVaR | None, box: float) -> None:
        self.source, self.stages, self.risk, self.box = source, stages, risk, box
        self.probability = [np.ones((1, 1)), *source.lattice.probability]
        self.markov = [np.zeros(1, dtype=np.intp), *source.lattice.state]
        self.pools = [[CutPool(stage, box) for _ in range(self.markov[stage.number].max() + 1)] for stage in stages]
        self.bound, self.solves = np.inf, 0
        self._tangents: list[list[deque[Array]]] = [[deque(maxlen=_REMEMBERED) for _ in p] for p in self.probability]
        self._seen: list[tuple[Any, Any]] = [(np.inf, -np.inf)] * len(stages)
        self._blocked = ""

    def rule(self, region: Region) -> Rule:
        return Rule(self.stages, self.box, [[pool.future() for pool in pools] for pools in self.pools], region)

    def weights(self, values: Array, probability: Array) -> Array:
        """The probabilities under which the mean of these values is their risk measure."""
        if self.risk is None:
            return probability
        return (1 - self.risk.weight) * probability + self.risk.weight * self.risk.tail(values, probability)

    def _solve(self, k: int, outcome: int, state: Array, region: Region = None) -> Solved | None:
        """None at a dead end, which is then fenced off."""
        self.solves += 1
        try:
            return self.pools[k][self.markov[k][outcome]].subproblem.solve(
                self.stages[k].outcomes[outcome], state, region
            )
        except DeadEndError as dead_end:
            self.fence_off(dead_end, outcome)
            return None

    def fence_off(self, dead_end: DeadEndError, outcome: int) -> None:
        k = dead_end.stage
        if dead_end.row is not None and (not self._blocked or not dead_end.fence[1:].any()):
            where = f" in stage {k}, outcome {outcome}" if k else ""
            self._blocked = f"; {self.source.compiled.rows[dead_end.row].name} could not be met{where}"
        if not dead_end.fence[1:].any():
            raise InfeasibleError(f"infeasible: no policy meets every constraint on every path{self._blocked}")
        for markov in np.flatnonzero(self.probability[k][:, outcome]):
            self.pools[k - 1][markov].subproblem.add_fences(dead_end.fence[None])

    def forward(self, drawn: Indices, region: Region) -> tuple[list[Visit], float]:
        """Follow one path, stepping back from dead ends. Gives the visits and the profit less the path's luck."""
        outcomes, visits, profits = [0, *drawn], [Visit(0, np.empty(0))], []
        while (k := len(profits)) < len(self.stages):
            before = visits[-1]
            if (solved := self._solve(k, outcomes[k], before.state, region)) is None:
                del visits[-1], profits[-1]
                continue
            visits.append(Visit(self.markov[k][outcomes[k]], solved.x[self.stages[k].outgoing]))
            profits.append(solved.profit - self.luck(k, before, outcomes[k]))
        return visits[1:], sum(profits)

    def backward(self, visits: list[Visit]) -> None:
        """Add a cut at each state of a path, last stage first."""
        for k in range(len(self.stages) - 1, 0, -1):
            self._cut(k, visits[k - 1])
        self._update_bound()

    def explore(self, count: int, random: np.random.Generator, deadline: float) -> None:
        """Add `count` cuts a stage, at states spread between those seen so far.

        A stage's cuts then rest on many fresh cuts of the next. One path at a time, old and loose cuts dilute them.
        """
        for k in range(len(self.stages) - 1, 0, -1):
            for _ in range(count if len(self.stages[k].incoming) else 0):
                if time.perf_counter() >= deadline:
                    return
                self._cut(k, Visit(int(random.integers(len(self.pools[k - 1]))), random.uniform(*self._seen[k])))
        self._update_bound()

    def _cut(self, k: int, visit: Visit) -> None:
        """Solve stage k from a state, and give a cut to every Markov state whose outcomes were all solved."""
        (markov, state), chances, pools = visit, self.probability[k], self.pools[k - 1]
        self._seen[k] = np.minimum(self._seen[k][0], state), np.maximum(self._seen[k][1], state)
        wanted = [m for m, pool in enumerate(pools) if m == markov or not len(pool)]
        tangents = np.zeros((chances.shape[1], 1 + len(state)))
        known = np.zeros(len(tangents), dtype=bool)
        for outcome in np.flatnonzero(chances[wanted].any(axis=0)).tolist():
            solved = self._solve(k, outcome, state)
            if solved is not None and (k + 1 == len(self.stages) or len(self.pools[k][self.markov[k][outcome]])):
                tangents[outcome, 0], tangents[outcome, 1:] = solved.profit + solved.future, solved.slope
                known[outcome] = True
        values = tangents[:, 0].copy()
        tangents[:, 0] -= tangents[:, 1:] @ state
        for m in np.flatnonzero(~chances[:, ~known].any(axis=1)):
            pools[m].add(self.weights(values, chances[m]) @ tangents, state)
            self._tangents[k][m].append(tangents)

    def _update_bound(self) -> None:
        root = self._solve(0, 0, np.empty(0))
        if root is not None and len(self.pools[0][0]):
            self.bound = min(self.bound, root.profit + root.future)

    def luck(self, k: int, before: Visit, outcome: int) -> float:
        """About how much better than expected an outcome is. Its mean is exactly 0, so it is a control variate."""
        if not (remembered := self._tangents[k][before.markov]):
            return 0.0
        values = np.array(remembered) @ np.append(1.0, before.state)
        means = values @ self.probability[k][before.markov]
        closest = means.argmin()
        return values[closest, outcome] - means[closest]
