"""The best average cash over an endless horizon, by policy iteration (Faghih et al., equation 16)."""

import numpy as np

from ...data.description import Array
from ...data.errors import SolveError, UnsupportedError
from .flow import TALLIES, carry
from .layout import Layout
from .outlooks import Fixed, best_moves, induct

_MOST_UNKNOWNS = 3000
_MOST_ROUNDS = 200


class Stationary(Fixed):
    """The relative values of the Bellman equation. `gain` is the average cash per step."""

    def __init__(self, layout: Layout) -> None:
        market, size = layout.market, layout.shape[0] * layout.shape[1]
        tables = [market.terms, market.holding]
        for chain in (market.price, market.wind):
            if layout.steps == 1 and chain.values.shape[1] > 1:
                raise UnsupportedError("the stationary rule needs chains of at least two steps, to see them move")
            tables += [chain.values, chain.matrices[np.unique(chain.phase[:-1])]]
        if any((table != table[:1]).any() for table in tables):
            raise UnsupportedError("the stationary rule needs prices, wind and costs that are alike in every step")
        if size > _MOST_UNKNOWNS:
            raise UnsupportedError(f"the stationary rule takes {_MOST_UNKNOWNS:,} states x levels, not {size:,}")

        relative = np.zeros(layout.shape)
        for _ in range(_MOST_ROUNDS):
            improved = relative.copy()
            future = induct(layout, 0, 1, improved)
            if not np.isfinite(improved).all():
                raise UnsupportedError("the stationary rule needs a feasible action from every level")
            # The best gain lies between the least and the most that one step adds, so a narrow range proves it.
            gains = improved - relative
            if np.ptp(gains) <= 1e-10 * (1 + np.abs(improved).max()):
                super().__init__(layout, future[0])
                self.gain = float(gains.mean())
                return
            relative = self._evaluated(layout, future, relative)
        raise SolveError(f"policy iteration did not settle in {_MOST_ROUNDS} rounds; the gain may depend on the start")

    @staticmethod
    def _evaluated(layout: Layout, future: Array, relative: Array) -> Array:
        """The relative values of the policy that is best against `future`."""
        records, size = best_moves(layout, 0, future), relative.size
        transition, cash = np.eye(size), np.empty(size)
        for row in range(size):
            tally = carry(layout, 0, transition[row].reshape(layout.shape), records)
            cash[row] = tally[..., TALLIES.index("cash")].sum()
        # Solving for the change keeps, where the policy has several closed classes, their present offsets.
        system = np.c_[np.eye(size) - transition, np.ones(size)]
        surplus = cash + transition @ relative.ravel() - relative.ravel()
        change = np.linalg.lstsq(system, surplus, rcond=1e-11)[0]
        if np.abs(system @ change - surplus).max() <= 1e-9 * (1 + np.abs(surplus).max()):
            return relative + (change[:-1] - change[0]).reshape(layout.shape)
        # Closed classes with different gains have no common relative values. Damped value iteration joins them.
        for _ in range(size):
            improved = relative.copy()
            induct(layout, 0, 1, improved)
            relative = (relative + improved - improved[0, 0]) / 2
        return relative
