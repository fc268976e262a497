"""The value of storage over a long horizon, and where it comes from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data import MarkovChain
from ...data.errors import InputError
from ...models import Storage
from ..policy import Progress, Simulation
from .expectation import Expectation, evaluate_policy
from .off_grid import ruined
from .problem import StorageProblem
from .storage_policy import StoragePolicy


@dataclass(frozen=True, eq=False, repr=False)
class Valuation:
    value: float
    """The optimal policy's expected, discounted profit, that of any wind included."""
    policy: StoragePolicy
    by_level: pd.Series
    """The value of starting from each level instead."""

    @classmethod
    def of(cls, problem: StorageProblem, *, progress: Progress | None = None) -> "Valuation":
        policy = StoragePolicy(problem, progress=progress)
        values, levels = policy._first_values(), policy.levels
        index = pd.Index(levels, name="level_mwh")
        by_level = pd.Series(np.where(ruined(values), -np.inf, values)[-len(levels) :], index, name="value")
        return cls(policy._value(), policy, by_level.loc[: problem.storage.energy_mwh])

    @property
    def problem(self) -> StorageProblem:
        return self.policy.problem

    def expectation(self, *, price_bands: Any = None, progress: Progress | None = None) -> Expectation:
        """The optimal policy's expected energy and cash; see `evaluate_policy`."""
        return evaluate_policy(self.policy, price_bands=price_bands, progress=progress)

    def simulate(self, count: int, *, seed: Any, progress: Progress | None = None) -> Simulation:
        """The optimal policy on paths simulated from the problem's own chains."""
        return self.policy.simulate(self.problem.sample(count, seed=seed), progress=progress)

    def __repr__(self) -> str:
        return f"Valuation(value={self.value:,.2f}, policy={self.policy})"


def value_storage(
    storage: Storage, price: MarkovChain | Any, levels: int = 101, *, progress: Progress | None = None, **options: Any
) -> Valuation:
    """The best expected profit, by backward induction, and the policy that earns it.

    `price` is a chain, or one known path. `levels` are evenly spaced from `min_mwh` to `energy_mwh`; the initial and
    final levels are added if they lie between. The storage never charges while discharging. The options:

    - `wind`, `grid`: a `Wind` and a `Grid` at the same site. If the wind names a series, `wind_chain` is its chain,
      independent of the price. Each step's wind is seen before deciding.
    - `sees`: what is known of a step's price when deciding: the "price" (the default), only its "jump", or only the
      "past".
    - `discount_rate`: per year of 8,760 hours, as a fraction.
    - `holding_cost_per_hour`: at two or more evenly spaced levels from lowest to highest, charged on each step's
      opening level; one list, or a row for each step.
    - `fade`, `rate`: battery laws; a rate law multiplies the storage's own efficiencies. Under fade the capacity
      moves on a grid of `capacity_levels` (21). `resale_per_mwh` is paid for the capacity left at the end.
    - `memory_gb`: a grid that needs more is refused; by default half of the machine's memory.
    """
    return Valuation.of(StorageProblem(storage, price, levels, **options), progress=progress)


def storage_benefits(problem: StorageProblem, rule: str = "optimal") -> pd.Series:
    """What storage adds to a wind farm, in money and in energy (Zhou, section 2.5, who uses "triple_threshold").

    The gain splits three ways. `less_curtailment` is what the naive policy adds to the farm alone, `time_shifting`
    what the dual-threshold policy adds to that, and `arbitrage` what `rule` adds by buying too.
    """
    if not isinstance(problem, StorageProblem) or problem.wind is None:
        raise InputError("storage_benefits takes a StorageProblem with wind")
    alone = evaluate_policy(StoragePolicy(problem.without_storage()))
    naive = evaluate_policy(StoragePolicy(problem, "naive")).value
    shifted = StoragePolicy(problem, "dual_threshold")._value()
    full = evaluate_policy(StoragePolicy(problem, rule))
    benefits = {
        "value_without": alone.value,
        "value_with": full.value,
        "less_curtailment": naive - alone.value,
        "time_shifting": shifted - naive,
        "arbitrage": full.value - shifted,
    }
    for case, total in (("without", alone.total), ("with", full.total)):
        benefits |= {f"{name}_mwh_{case}": total[f"{name}_mwh"] for name in ("curtailed", "sold", "bought")}
    return pd.Series(benefits)
