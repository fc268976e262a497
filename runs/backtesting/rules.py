"""The market rules that every strategy shares, and the programs that state them."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from ...data import InputError, Scenarios, UnsupportedError
from ...data.description import NonNegative
from ...models import Block, Builder, CVaR, Ledger, Program, Spot, Storage, TwoSettlement, two_stage
from ...models.algebra import reach
from ...models.blocks.block import CONNECTION, MARKET, Varying
from ...models.blocks.storage import Service
from ...models.plant import Plant

_RECENT: deque[Program] = deque(maxlen=32)
"""Programs whose compiled models later days reuse. Each process has its own."""


def program_for(blocks: Sequence[Block], scenarios: Scenarios, risk: CVaR | None = None) -> Program:
    """`two_stage`, on a model that is compiled once for each structure and length of day."""
    plant = Plant(blocks)
    for known in reversed(tuple(_RECENT)):
        assert known.composition is not None
        if known.composition.shape[0] == scenarios.steps and known.composition.fits(plant, scenarios):
            return known.with_data(scenarios, blocks).with_risk(risk)
    _RECENT.append(program := two_stage(blocks, scenarios, risk))
    return program


class Midnight(Block):
    """Fixes each store's closing level with the day's other commitments, for the schedule and the dispatch alike.

    The next day's commitments are due before this day ends, and can then start from a level that is known.
    """

    order: ClassVar[int] = MARKET + 1

    def build(self, block: Any, path: Builder) -> None:
        last = path.steps[-1:]
        for built in path.beside(Storage):
            store: Any = built.description
            closing = path.decision(f"{store.name}_mwh", store.min_mwh, store.energy_mwh, ahead=True, steps=last)
            for name in ("level_mwh", "day_ahead_level_mwh"):
                if (level := getattr(built.block, name, None)) is not None:
                    path.constrain(f"{store.name}_{name}", lambda t, v=level, c=closing: v[t + 1] == c[t], last)

    def settle(self, ledger: Ledger) -> None:
        """Nothing is paid for it, and the backtest checks the level that it carries forward."""


class Uncovered(Block):
    """The part of a cleared position that no schedule backs. It is settled like any other deviation."""

    penalty_per_mw: NonNegative = 0.0
    order: ClassVar[int] = CONNECTION

    def build(self, block: Any, path: Builder) -> None:
        power, planned = path.collect()
        assert planned is not None
        reaches: list[Any] = [reach(net) for net in planned]
        if any(limit is None for pair in reaches for limit in pair):
            raise UnsupportedError("bid curves need bounds on every day-ahead decision")
        sold, bought = (path.decision(name, 0, [sum(pair) for pair in reaches], ahead=True) for name in UNCOVERED)
        position = [planned[t] + sold[t] - bought[t] for t in path.steps]
        path.constrain("most_sold", lambda t: position[t] <= reaches[t][1])
        path.constrain("most_bought", lambda t: position[t] >= -reaches[t][0])
        path.inject(power, position)
        penalty = path.number("penalty_per_mw")
        path.earn("penalty", [-penalty * (sold[t] + bought[t]) for t in path.steps])

    def settle(self, ledger: Ledger) -> None:
        power, planned = ledger.collect()
        sold, bought = (ledger.decision(name, 0) for name in UNCOVERED)
        assert planned is not None
        ledger.inject(power, planned + sold - bought)
        ledger.report("schedule", mw=sold - bought)
        if self.penalty_per_mw:
            ledger.earn("penalty", -self.penalty_per_mw * (sold + bought).sum(axis=1))


UNCOVERED = ("sold_mw", "bought_mw")


class Position(Block):
    """Fixes the day-ahead position. A cost on what stores schedule picks the plainest schedule that backs it."""

    mw: Varying
    effort_per_mw: NonNegative
    order: ClassVar[int] = MARKET + 1

    def build(self, block: Any, path: Builder) -> None:
        position, mw = path.beside(TwoSettlement)[0].block.position_mw, path.input("mw")
        path.constrain("cleared", lambda t: position[t] == mw[t])
        effort, prefix = path.number("effort_per_mw"), "day_ahead_" if path.flexibility else ""
        for built in path.beside(Storage):
            for flow in ("charge_mw", "discharge_mw"):
                path.earn("effort", [-effort * each for each in getattr(built.block, prefix + flow).values()])


class Rules:
    """A plant that can be backtested. With `bids`, day-ahead prices are unknown at gate closure."""

    def __init__(self, blocks: Iterable[Block], bids: bool) -> None:
        plant = Plant(blocks)
        self.blocks, self.bids, self.plans_ahead = plant.blocks, bids, plant.plans_ahead
        if len(plant.markets) != 1 or not isinstance(plant.markets[0], Spot | TwoSettlement):
            raise UnsupportedError("a backtest needs exactly one market, a Spot or a TwoSettlement")
        self.market = plant.markets[0]
        self.stores = [block for block in self.blocks if isinstance(block, Storage)]
        self.services = [block for block in self.blocks if isinstance(block, Service)]
        self.commits = bool(plant.flexibility is not None or plant.plans_ahead or self.services)
        """Whether anything is decided before the day begins."""
        self.stores_can_react = plant.flexibility != 0 and not plant.plans_ahead
        if bids and not isinstance(self.market, TwoSettlement):
            raise InputError("bid_steps is for day-ahead curves, so it needs a two-settlement market")
        for block in self.blocks:
            if type(block).settle is Block.settle:
                raise UnsupportedError(f"{block.name} has no settle method, so a backtest cannot check or price it")
            if block.name in ("midnight", "uncovered", "position", "bid_curve"):
                raise InputError(f"a backtest keeps the name {block.name!r} for itself; rename the block")
            for field, value in block:
                if isinstance(value, np.ndarray):
                    raise InputError(f"{block.name}: in a backtest, {field} must be a number or the name of a series")

    @property
    def price_series(self) -> str | None:
        """The series at which real-time trades settle, if there is one."""
        names = self.market.series_names()
        return names.get("price") or names.get("real_time")

    @property
    def first_levels(self) -> dict[str, float]:
        return {str(store.name): store.start_mwh for store in self.stores}

    def opening(self, levels: Mapping[str, float]) -> list[Block]:
        """The user's blocks, with each store starting from its level."""
        return [
            block.model_copy(update={"initial_mwh": levels[str(block.name)]}) if isinstance(block, Storage) else block
            for block in self.blocks
        ]

    def planning(self, levels: Mapping[str, float]) -> list[Block]:
        """The blocks of a day's plan."""
        return self.opening(levels) + ([Midnight()] if self.commits and self.stores else [])

    def cleared(self, blocks: Sequence[Block], penalty_per_mw: float = 0.0) -> list[Block]:
        """The blocks once the market has cleared. What is uncovered comes first, so that it passes through the grid."""
        return [Uncovered(penalty_per_mw=penalty_per_mw, bus=self.market.bus), *blocks] if self.bids else list(blocks)
