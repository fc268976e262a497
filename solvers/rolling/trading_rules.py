"""What `EnergyValue` reads of a store. Nothing here loads Numba."""

from ...models import Storage
from ...models.battery.dynamics import DYNAMICS_FIELDS
from ..engine import Engine, Reads

TRADING_RULES = Engine(
    "Trading rules",
    "the trading rule",
    [
        Reads(
            Storage,
            (*DYNAMICS_FIELDS, "initial_mwh", "final_mwh", "salvage_per_mwh", "simultaneous", "max_cycles_per_day"),
            notes={"max_cycles_per_day": "The backtest enforces it, but the rule does not plan for it."},
        )
    ],
    "use mean_value or stochastic, which take every block and field",
)
