"""What the policy of a set of cuts is worth: exactly where the paths are few, and otherwise by simulation."""

import time
from dataclasses import dataclass

import numpy as np

from ...data.description import Array
from .subproblem import DeadEndError, Rule, Solved
from .training import Training, Visit

FEWEST_PATHS = 30


@dataclass(frozen=True)
class Estimate:
    value: float
    margin: float
    """Half the width of the 95% confidence interval."""
    paths: int
    boxed: bool
    weakest: list[Visit]
    """A path on which the cuts promised much more than the policy earned."""


class Assessor:
    """Runs the very rule that the returned policy uses. A dead end is fenced off and raised."""

    def __init__(self, training: Training, rule: Rule) -> None:
        self._training, self._rule, self._boxed = training, rule, False

    def _step(self, k: int, outcome: int, state: Array) -> tuple[Visit, Solved]:
        stage, markov = self._training.stages[k], int(self._training.markov[k][outcome])
        try:
            solved = self._rule.solve(k, markov, stage.outcomes[outcome], state)
        except DeadEndError as dead_end:
            self._training.fence_off(dead_end, outcome)
            raise
        self._boxed |= solved.boxed
        return Visit(markov, solved.x[stage.outgoing]), solved

    def exactly(self) -> Estimate:
        """Follow every path, and fold the risk measure back from the last stage."""
        training, layers = self._training, [[self._step(0, 0, np.empty(0))]]
        branches: list[list[tuple[slice, Array]]] = []
        for k, chances in enumerate(training.probability[1:], 1):
            layer, links = [], []
            for visit, _ in layers[-1]:
                possible = np.flatnonzero(chances[visit.markov])
                links.append((slice(len(layer), len(layer) + len(possible)), chances[visit.markov, possible]))
                layer += [self._step(k, outcome, visit.state) for outcome in possible.tolist()]
            layers.append(layer)
            branches.append(links)

        worth = [np.array([solved.profit for _, solved in layer]) for layer in layers]
        for k in reversed(range(len(branches))):
            later = worth[k + 1]
            worth[k] += [training.weights(later[span], p) @ later[span] for span, p in branches[k]]
        node, weakest = 0, [layers[0][0][0]]
        for k, links in enumerate(branches, 1):
            span, chances = links[node]
            excess = np.array([solved.profit + solved.future for _, solved in layers[k][span]]) - worth[k][span]
            node = span.start + int(np.argmax(training.weights(worth[k][span], chances) * excess))
            weakest.append(layers[k][node][0])
        return Estimate(float(worth[0][0]), 0.0, len(layers[-1]), self._boxed, weakest)

    def sampled(self, paths: int, random: np.random.Generator, deadline: float) -> Estimate:
        """Follow fresh random paths; past the deadline, no more than an interval needs."""
        from scipy.special import stdtrit

        follow = self._plain if self._training.risk is None else self._tilted
        root, values, weakest, least = self._step(0, 0, np.empty(0)), [], [], np.inf
        while len(values) < paths and (len(values) < FEWEST_PATHS or time.perf_counter() < deadline):
            visits, value = follow(root[0], random)
            values.append(root[1].profit + value)
            if value < least:
                weakest, least = visits, value
        margin = stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values))
        return Estimate(float(np.mean(values)), float(margin), len(values), self._boxed, weakest)

    def _plain(self, root: Visit, random: np.random.Generator) -> tuple[list[Visit], float]:
        visits, total = [root], 0.0
        for k, outcome in enumerate(self._training.source.lattice.draw(1, random)[0].tolist(), 1):
            visit, solved = self._step(k, outcome, visits[-1].state)
            total += solved.profit - self._training.luck(k, visits[-1], outcome)
            visits.append(visit)
        return visits, total

    def _tilted(self, root: Visit, random: np.random.Generator) -> tuple[list[Visit], float]:
        """Draw each outcome with the weight that the risk measure gives it, going by the cuts."""
        visits, total = [root], 0.0
        for k, chances in enumerate(self._training.probability[1:], 1):
            possible = np.flatnonzero(chances[visits[-1].markov])
            steps = [self._step(k, outcome, visits[-1].state) for outcome in possible.tolist()]
            values = np.array([solved.profit + solved.future for _, solved in steps])
            weights = self._training.weights(values, chances[visits[-1].markov, possible])
            visit, solved = steps[random.choice(len(steps), p=weights / weights.sum())]
            total += float(weights @ values) - solved.future
            visits.append(visit)
        return visits, total
