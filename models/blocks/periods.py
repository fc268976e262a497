"""Products that are longer than a step, over which what is sold stays constant."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...data import InputError, Scenarios
from ...data.clock import span, wall_clock
from ...data.description import Array
from .block import Block

if TYPE_CHECKING:
    from ..programs.builder import Builder
    from ..settlement import Ledger


def hold_constant(path: "Builder", name: str, mw: Any, field: str) -> None:
    """Keep a series constant over each period. The block's `field` is the periods' length in hours."""
    repeated = path.fact(lambda block, scenarios: repeated_steps(block, field, scenarios))
    path.constrain(name, lambda t: mw[t] == mw[t - 1], repeated, daily=True)


def check_constant(ledger: "Ledger", name: str, mw: Array, field: str) -> None:
    """The check of `hold_constant`."""
    repeated = np.array(repeated_steps(ledger.block, field, ledger.scenarios), dtype=np.intp)
    for t in repeated[(mw[:, repeated] != mw[:, repeated - 1]).any(axis=0)].tolist():
        ledger.within(name, mw[:, [t]], mw[:, [t - 1]], mw[:, [t - 1]], step=t)


def repeated_steps(block: Block, field: str, scenarios: Scenarios) -> list[int]:
    """The steps that continue the period of the step before. The block's `field` is the periods' length in hours."""
    hours = getattr(block, field)
    length = 1 if hours is None else hours / scenarios.step_hours
    if abs(length - round(length)) > 1e-6 or round(length) < 1:
        name = block.name or block.kind()
        raise InputError(f"{name}: {field} ({hours:g}) must be a whole number of steps of {scenarios.step_hours:g} h")
    if round(length) == 1:
        return []
    step, times = np.arange(scenarios.steps), scenarios.times
    if hours and times is not None:
        if hours > 1 and 24 % hours == 0:  # markets name such periods by the clock, so a change of it stretches one
            clock = wall_clock(times)
            period = np.asarray((clock - clock[0].normalize()) // span(hours))
            return (1 + np.flatnonzero(period[1:] == period[:-1])).tolist()
        step += round((times[0].hour + times[0].minute / 60) / scenarios.step_hours)
    return (1 + np.flatnonzero(step[1:] % round(length))).tolist()
