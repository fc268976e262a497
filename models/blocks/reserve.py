"""Capacity held back for the system operator."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from ...data import InputError
from ...data.description import Array, Fraction, NonNegative, Positive
from ...data.errors import listing
from .block import RULES, Block, Label, Varying
from .line_room import ReserveCall, check_grid_room, hold_grid_room
from .periods import check_constant, hold_constant, repeated_steps
from .storage import Service, Storage, StoreOperation, named_store
from .storage_limits import settled_limits

if TYPE_CHECKING:
    from ..programs.builder import Builder
    from ..settlement import Ledger

_WAYS = ("up", "down")


class Reserve(Service):
    """Up and down capacity from a store, sold ahead.

    With power = discharge - charge, and sums over all the products of one store:

        power + up <= discharge limit       level - duration_hours * up / discharge_efficiency >= min_mwh
        down - power <= charge limit        level + duration_hours * down * charge_efficiency <= energy_mwh

    The level's limits hold at both ends of each step. A `Grid`, and each line of a `Network`, must have room for
    the power too.

    Args:
        up_price: In currency per MW and hour; without it no up capacity is offered. May vary: a number, an array or the
            name of a series.
        down_price: The same for down capacity.
        duration_hours: How long the store must be able to deliver the whole capacity, in hours.
        up_deployment: The share of up capacity that is expected to be called. That energy leaves the store, wears it,
            and is sold at the market's real-time price.
        down_deployment: The share of down capacity that is expected to be called. That energy is bought and stored.
        max_up_mw: The most up capacity, in MW; by default only the store limits it.
        max_down_mw: The most down capacity, in MW; by default only the store limits it.
        period_hours: The length of the periods over which capacity is constant, in hours; by default one step.
        symmetric: Whether up and down capacity must be equal, as for many frequency products.
        storage: The name of the store that holds the capacity, if there are several.
        market_bus: In a `Network` with several markets, the bus of the one to which called power flows.
    """

    up_price: Varying | None = None
    down_price: Varying | None = None
    duration_hours: NonNegative = 1.0
    up_deployment: Fraction = 0.0
    down_deployment: Fraction = 0.0
    max_up_mw: NonNegative | None = None
    max_down_mw: NonNegative | None = None
    period_hours: Positive | None = None
    symmetric: bool = False
    storage: str | None = None
    market_bus: Label | None = None

    order: ClassVar[int] = RULES
    sold_ahead: ClassVar[tuple[str, ...]] = ("up_mw", "down_mw")
    drawn_below_zero: ClassVar[tuple[str, ...]] = ("down_mw",)

    @model_validator(mode="after")
    def _has_prices(self) -> Self:
        if self.up_price is None and self.down_price is None:
            raise ValueError("give up_price, down_price or both")
        for way in _WAYS:
            for field in (f"{way}_deployment", f"max_{way}_mw", "symmetric"):
                if getattr(self, f"{way}_price") is None and getattr(self, field):
                    raise ValueError(f"{field} needs {way}_price, which may be 0")
        return self

    def calls_on(self, storage: Storage) -> bool:
        is_holder = self.storage in (None, storage.name) and self.bus in (None, storage.bus)
        return is_holder and bool(self.up_deployment or self.down_deployment)

    def _most_mw(self, way: str) -> float | None:
        return 0.0 if getattr(self, f"{way}_price") is None else getattr(self, f"max_{way}_mw")

    def holder(self, blocks: list[Block]) -> Storage:
        here = [block for block in blocks if self.bus in (None, block.bus)]
        owner = str(self.name) + ("" if self.bus is None else f" at bus {self.bus!r}")
        return named_store(here, self.storage, owner, "holds it")

    def delivery_bus(self, market_buses: list[Any]) -> Any:
        """In a network, the bus to which called power flows."""
        if self.market_bus is None and len(market_buses) == 1:
            return market_buses[0]
        if self.market_bus not in market_buses:
            choice = f"set market_bus to one of {listing(market_buses)}" if market_buses else "add one"
            raise InputError(f"{self.name}: called power must flow to a market in the Network; {choice}")
        return self.market_bus

    def call(self, up_mw: Any, down_mw: Any) -> ReserveCall:
        return ReserveCall(up_mw, down_mw, self.up_deployment, self.down_deployment)

    def _has_one_bus(self, blocks: list[Block]) -> bool:
        """If not, the `Network` keeps the room on lines, since it alone knows their flows."""
        if (has_one_bus := self.holder(blocks).bus is None) and self.market_bus is not None:
            raise InputError(f"{self.name} has a market_bus, but there is no Network")
        return has_one_bus

    def _is_last(self, blocks: list[Block]) -> bool:
        """Headroom is shared, so the last product states it for all."""
        return reserves(blocks)[-1].name == self.name

    def build(self, block: Any, path: "Builder") -> None:
        has_one_bus = self._has_one_bus(path.blocks)
        up, down = (path.decision(f"{way}_mw", 0, self._most_mw(way), ahead=True, listed=False) for way in _WAYS)
        for way, held in zip(_WAYS, (up, down), strict=True):
            if getattr(self, f"{way}_price") is not None:
                path.earn("capacity", path.worth(path.input(f"{way}_price"), held))
                hold_constant(path, f"constant_{way}", held, "period_hours")
        if self.symmetric:
            path.constrain("symmetry", lambda t: up[t] == down[t])
        if self._is_last(path.blocks):
            products = [(built.description, built.block) for built in path.beside(Reserve, anywhere=True)]
            for built in path.beside(Storage, anywhere=True):
                own = [each for each in products if each[0].holder(path.blocks) is built.description]  # pyright: ignore
                if own:
                    _hold_store(path, built.description, built.block, own)  # pyright: ignore[reportArgumentType]
            if has_one_bus:
                power, planned = path.collect()
                path.inject(power, planned)
                hold_grid_room(path, None, power, stated_calls(path))

    def capacity_mw(self, ledger: "Ledger") -> tuple[Array, Array]:
        """Up and down capacity in a schedule; a way that is not offered may be left out.

        Args:
            ledger: The ledger of this block.
        """
        up, down = (
            ledger.decision(f"{way}_mw")
            if getattr(self, f"{way}_price") is not None or ledger.has(f"{way}_mw")
            else np.zeros((1, ledger.scenarios.steps))
            for way in _WAYS
        )
        return up, down

    def called_mw(self, ledger: "Ledger") -> tuple[Array, Array]:
        up, down = self.capacity_mw(ledger)
        return self.down_deployment * down, self.up_deployment * up

    def settle(self, ledger: "Ledger") -> None:
        has_one_bus = self._has_one_bus(ledger.blocks)
        up, down = self.capacity_mw(ledger)
        ledger.report("schedule", up_mw=up, down_mw=down)
        for way, held in zip(_WAYS, (up, down), strict=True):
            ledger.within(f"{way}_mw", held, 0, self._most_mw(way))
            check_constant(ledger, f"constant_{way}", held, "period_hours")
            if getattr(self, f"{way}_price") is not None:
                ledger.earn("capacity", ledger.worth(ledger.input(f"{way}_price"), held))
        if self.symmetric:
            ledger.within("symmetry", up, down, down)
        if self._is_last(ledger.blocks):
            _check_headroom(ledger)
            if has_one_bus:
                power, planned = ledger.collect()
                ledger.inject(power, planned)
                check_grid_room(ledger, None, power, settled_calls(ledger))


def reserves(blocks: list[Block]) -> list[Reserve]:
    return [block for block in blocks if isinstance(block, Reserve)]


def stated_calls(path: "Builder") -> list[ReserveCall]:
    """For each of the `reserves`, once all are built."""
    return [each.call(path.of(each).block.up_mw, path.of(each).block.down_mw) for each in reserves(path.blocks)]


def settled_calls(ledger: "Ledger") -> list[ReserveCall]:
    """For each of the `reserves`."""
    return [each.call(*each.capacity_mw(ledger.of(each))) for each in reserves(ledger.blocks)]


def _total(products: list[Any], way: str, t: int, weight: str | None = None) -> Any:
    return sum(
        (getattr(reserve, weight) if weight else 1) * getattr(held, f"{way}_mw")[t] for reserve, held in products
    )


def _hold_store(path: "Builder", store: Storage, block: Any, products: list[Any]) -> None:
    if hasattr(block, "called_charge_mw"):
        for flow, way in (("charge", "down"), ("discharge", "up")):
            called = getattr(block, f"called_{flow}_mw")
            path.constrain(
                f"{store.name}_called_{way}",
                lambda t, c=called, w=way: c[t] == _total(products, w, t, f"{w}_deployment"),
            )
    for run in block.operations:
        _hold_schedule(path, store, run, products)


def _hold_schedule(path: "Builder", store: Storage, run: StoreOperation, products: list[Any]) -> None:
    name, limits = f"{store.name}_{run.prefix}", run.limits
    up, down = ([_total(products, way, t) for t in path.steps] for way in _WAYS)
    path.constrain(f"{name}up_power", lambda t: run.discharge[t] - run.charge[t] + up[t] <= limits.discharge_mw[t])
    path.constrain(f"{name}down_power", lambda t: run.charge[t] - run.discharge[t] + down[t] <= limits.charge_mw[t])
    drawn = [_total(products, "up", t, "duration_hours") / store.discharge_efficiency for t in path.steps]
    stored = [_total(products, "down", t, "duration_hours") * store.charge_efficiency for t in path.steps]
    if any(reserve.duration_hours for reserve, _ in products):
        level, floor, ceiling = run.level, limits.floor_mwh, limits.ceiling_mwh
        # Within a period of every product, a step's opening rows would repeat the closing ones of the step before.
        repeated = path.fact(lambda _, data: [repeated_steps(each, "period_hours", data) for each, _ in products])
        opening_steps = sorted(set(path.steps) - set.intersection(*map(set, repeated)))
        for end, edge, steps in ((0, "opening", opening_steps), (1, "closing", None)):
            path.constrain(f"{name}up_energy_{edge}", lambda t, e=end: level[t + e] - drawn[t] >= floor[t + e], steps)
            path.constrain(
                f"{name}down_energy_{edge}", lambda t, e=end: level[t + e] + stored[t] <= ceiling[t + e], steps
            )


def _check_headroom(ledger: "Ledger") -> None:
    products = [(each, *each.capacity_mw(ledger.of(each))) for each in reserves(ledger.blocks)]
    for store in (block for block in ledger.blocks if isinstance(block, Storage)):
        if not (own := [product for product in products if product[0].holder(ledger.blocks) is store]):
            continue
        charge, discharge = (ledger.reported("dispatch", f"{store.name}.{way}_mw") for way in ("charge", "discharge"))
        level = ledger.reported("level", f"{store.name}.level_mwh")
        up, down = sum(up for _, up, _ in own), sum(down for *_, down in own)
        limits = settled_limits(store, ledger)
        ledger.within(f"{store.name}_up_power", discharge - charge + up, None, limits.discharge_mw)
        ledger.within(f"{store.name}_down_power", charge - discharge + down, None, limits.charge_mw)
        drawn = sum(each.duration_hours * up for each, up, _ in own) / store.discharge_efficiency
        stored = sum(each.duration_hours * down for each, _, down in own) * store.charge_efficiency
        scale = max(store.level_scale_mwh(ledger.scenarios), float(level.max()))
        # The least room at either end of each step, stated as a level against the limit at the step's end.
        floor, ceiling = limits.floor_mwh, limits.ceiling_mwh
        lowest = np.minimum(level[:, :-1] + np.diff(floor), level[:, 1:])
        highest = np.maximum(level[:, :-1] + np.diff(ceiling), level[:, 1:])
        ledger.within(f"{store.name}_up_energy", lowest - drawn, floor[:, 1:], None, scale)
        ledger.within(f"{store.name}_down_energy", highest + stored, None, ceiling[:, 1:], scale)
