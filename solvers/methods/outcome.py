"""What any method gives back for a view."""

from dataclasses import dataclass

from ...data.description import Array
from ..backends.problem import Answer
from ..compiler.stamp import Stamped


@dataclass(frozen=True)
class Outcome:
    x: Array
    """Template columns, with one row per scenario or one for all."""
    shadow_prices: Array
    profit: Array
    solver: str
    method: str = "extensive"
    slack: float = 0.0
    """How much higher the true optimum of the measure may be."""
    local: bool = False
    binaries: int = 0

    @staticmethod
    def of(stamped: Stamped, answer: Answer) -> "Outcome":
        x = stamped.paths(answer.x)
        return Outcome(
            x,
            stamped.shadow_prices(answer.duals),
            stamped.view.profit(x),
            answer.solver,
            slack=answer.slack / stamped.scale,
            local=answer.local,
            binaries=answer.binaries,
        )
