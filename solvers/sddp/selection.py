"""Level-one cut selection (de Matos, Philpott and Finardi): load only the cuts that are lowest at a visited state."""

import numpy as np

from ...data.description import Array, Indices
from .stages import Stage
from .subproblem import Future, Subproblem

_SAME = 1e-10


class CutPool:
    """Every cut on the future of one stage in one Markov state, and the subproblem that holds the chosen ones."""

    def __init__(self, stage: Stage, box: float) -> None:
        self._cuts = self._points = np.empty((0, 1 + len(stage.outgoing)))
        self._lowest, self._best = np.empty(0), np.empty(0, dtype=np.intp)
        self.subproblem = Subproblem(stage, box, Future(self._cuts, self._cuts))

    def __len__(self) -> int:
        return len(self._cuts)

    @property
    def chosen(self) -> Indices:
        return np.unique(self._best)

    def future(self) -> Future:
        return Future(self._cuts[self.chosen], self.subproblem.fences)

    def add(self, cut: Array, state: Array) -> None:
        """Offer a cut made at a state. A cut that was unloaded comes back if it is the lowest there."""
        point = np.append(1.0, state)
        heights, offered = self._cuts @ point, self._points @ cut
        lowest, best = (heights.min(), heights.argmin()) if len(self) else (np.inf, 0)
        if not (self._points == point).all(axis=1).any():
            self._points, offered = np.vstack([self._points, point]), np.append(offered, cut @ point)
            self._lowest, self._best = np.append(self._lowest, lowest), np.append(self._best, best)
        if (better := offered + _SAME * (1 + np.abs(offered)) < self._lowest).any():
            self._lowest[better], self._best[better] = offered[better], len(self)
            self._cuts = np.vstack([self._cuts, cut])
        self._load()

    def _load(self) -> None:
        labels = self.subproblem.labels
        wanted = np.zeros(len(self) + 1, dtype=bool)
        wanted[self._best] = wanted[-1] = True  # the last entry stands for the fences
        idle = np.flatnonzero(~wanted[labels])
        wanted[labels] = wanted[-1] = False
        missing = np.flatnonzero(wanted)
        self.subproblem.add_ceilings(self._cuts[missing], missing)
        if len(idle) > 4 + len(labels) // 10:  # removing rows can cost the basis, so let some gather first
            self.subproblem.remove(idle)
