"""One strategy's day: commit, clear, dispatch step by step, and settle."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...data import InfeasibleError, InputError, Scenarios, SolveError
from ...data.description import Array, finite_array
from ...models import Block, Spot, TwoSettlement, settle
from ...models.settlement import TOLERANCE
from ...solvers import Solution
from ...solvers.backends.problem import Options
from ...solvers.bids import BidCurves, DayAheadBids
from ...solvers.bids.day_ahead import clearing_prices
from ...solvers.compiler.view import View
from ...solvers.methods.choice import optimise
from .clock import Clock, Now
from .dispatch import Aim, Dispatcher, columns_of, forecasts
from .rules import UNCOVERED, Position, Rules, program_for
from .strategies import Strategy

Record = dict[str, Any]
"""A settled day, in the plain values that JSON holds exactly."""


def trade_days(
    clock: Clock, strategy: Strategy, days: Sequence[datetime.date], levels: Mapping[str, float]
) -> list[Record]:
    """Days in turn, each from the levels at which the one before ended."""
    records = []
    for day in days:
        try:
            records.append(_Day(clock, strategy, day, levels).run())
        except SolveError as error:
            records.append({"day": str(day), "levels": dict(levels), "void": True, "faults": [f"void: {error}"]})
        levels = records[-1]["levels"]
    return records


def settled_day(rules: Rules, blocks: Sequence[Block], actual: Scenarios, decisions: Mapping[str, Array]) -> Record:
    """Price a day's decisions at actual prices, apart from the optimisation that made them."""
    assert actual.times is not None
    settlement = settle(blocks, actual, decisions)
    series = settlement.series
    steps = {name: values[0] for name, values in series["dispatch"].items()}
    steps |= {name: values[0, 1:] for name, values in series.get("level", {}).items()}
    for name, values in series.get("schedule", {}).items():
        if name.partition(".")[0] not in [store.name for store in rules.stores]:
            steps[name] = values[0]
    levels = {
        str(store.name): float(np.clip(steps[f"{store.name}.level_mwh"][-1], store.min_mwh, store.energy_mwh))
        for store in rules.stores
    }
    schedule, both_ways = series.get("schedule", {}), 0
    for store in rules.stores if "position_mw" in schedule else ():
        overlap = np.minimum(schedule[f"{store.name}.charge_mw"], schedule[f"{store.name}.discharge_mw"])
        both_ways += int((overlap > 1e-3 * store.charge_limit_mw).sum())
    return {
        "both_ways": both_ways,
        "burnt_mwh": float(sum(values.sum() for values in series.get("burnt", {}).values())),
        "day": str(actual.times[0].date()),
        "cash": {stream: float(cash[0]) for stream, cash in settlement.cash.items() if not stream.endswith(".salvage")},
        "levels": levels,
        "steps": {name: (values.round(9) + 0.0).tolist() for name, values in steps.items()},
        "faults": settlement.violations,
    }


class _Day:
    def __init__(self, clock: Clock, strategy: Strategy, day: datetime.date, levels: Mapping[str, float]) -> None:
        self.clock, self.rules, self.strategy, self.levels = clock, clock.rules, strategy, levels
        self.gate = clock.gate(day, levels)
        self.cleared = clock.gate(day, levels, cleared=True) if clock.hidden else self.gate
        self.actual = clock.actual(day)
        self.faults: list[str] = []
        self.bids: dict[str, list[Any]] = {}
        self.limited = 0

    def run(self) -> Record:
        rules = self.rules
        try:
            plan = self._plan(self.strategy.commit(self.gate))
        except SolveError as error:
            self.faults.append(f"nothing was sold ahead: {error}")
            plan = self._plan(None)
        blocks = [
            block.model_copy(update={"decide": "after"}) if isinstance(block, Spot) else block
            for block in rules.cleared(self.gate.blocks)
        ]
        program = program_for(blocks, forecasts(self.cleared.scenarios, self.actual))
        dispatcher = Dispatcher(program, rules.stores[0] if len(rules.stores) == 1 else None)
        dispatcher.hold({name: self._planned(plan, name) for name in dispatcher.names_ahead()})
        closing = {
            str(store.name): dispatcher.value(f"midnight.{store.name}_mwh", 0)
            for store in rules.stores
            if rules.commits
        }
        self._dispatch(dispatcher, plan, closing)

        record = settled_day(rules, blocks, self.actual, dispatcher.decisions())
        for store in rules.stores if closing else ():
            if abs(record["levels"][store.name] - closing[str(store.name)]) > TOLERANCE * max(1, store.energy_mwh):
                record["faults"].append(f"{store.name} misses its closing level")
        if record["faults"]:
            raise SolveError(record["faults"][0])
        record["levels"] |= closing  # the same but for rounding, and free of anything learnt after the next gate
        scenarios = self.gate.scenarios
        count = 0 if scenarios.notes.get("no_history") else len(scenarios) if scenarios.notes else None
        return record | {"faults": self.faults, "bids": self.bids, "limited": self.limited, "scenarios": count}

    def _plan(self, commitment: Any) -> Mapping[str, Array]:
        """The decisions, by name, that a strategy's commitment comes to once the market has cleared."""
        if isinstance(commitment, Solution):
            return {name: values[0] for name, values in commitment.decisions.items() if len(values) == 1}
        if commitment is None and not self.rules.commits:
            return {}
        steps, market = self.actual.steps, self.rules.market
        held = {f"{each.name}.{way}_mw": np.zeros(steps) for each in self.rules.services for way in ("up", "down")}
        optimised = isinstance(commitment, DayAheadBids)
        if optimised:
            commitment, held = commitment.curves, {name: values[0] for name, values in commitment.ahead.items()}
        if not isinstance(market, TwoSettlement):
            if commitment is not None:
                raise InputError(f"{self._who}: a Spot market takes no position; return gate.solve() or None")
            idle = (f"{store.name}.{flow}_mw" for store in self.rules.stores for flow in ("charge", "discharge"))
            return self._cover(None, held | dict.fromkeys(idle if self.rules.plans_ahead else (), np.zeros(steps)))
        if isinstance(commitment, BidCurves):
            if len(commitment) != steps or commitment.steps > (self.gate.bid_steps or commitment.steps):
                raise InputError(f"{self._who} bid {commitment}, for {steps} intervals of {self.gate.bid_steps} steps")
            self._note_bids("day_ahead", commitment, 0)
            commitment = commitment.clear(clearing_prices(market, self.actual)[0])
        position = finite_array(0.0 if commitment is None else commitment, f"the position of {self._who}", ("step",))
        if position.shape not in ((), (steps,)):
            raise InputError(f"{self._who} gave a position of {position.size} steps for a day of {steps}")
        return self._cover(np.broadcast_to(position, steps), held, plain=not optimised)

    def _cover(self, position: Array | None, held: Mapping[str, Array], plain: bool = False) -> dict[str, Array]:
        """The schedule behind a position: the nearest that can be followed; of those, the plainest or the best."""
        mean = self.cleared.scenarios.mean()
        effort = 10 * mean.step_hours * (1 + max(float(np.abs(mean[name]).max()) for name in mean))
        blocks = self.rules.cleared(self.gate.blocks, 100 * effort)
        program = program_for(
            blocks if position is None else [*blocks, Position(mw=position, effort_per_mw=plain * effort)], mean
        )
        if program.path.lasting:  # limits on offers are those of the scenarios, not of their mean
            limits = program_for(self.gate.blocks, self.gate.scenarios).values
            program = replace(program, values={**program.values, **{n: limits[n] for n in program.path.lasting}})
        view, columns = View.of(program), columns_of(program)
        values = np.full((1, view.template.width), np.nan)
        for name in held.keys() & columns.keys():
            values[0, columns[name]] = held[name]
        try:
            x = optimise(view.holding(~np.isnan(values[0]), values), Options()).x[0]
        except InfeasibleError:
            raise InfeasibleError("no schedule within the plant's limits backs the position") from None
        return {name: x[each] for name, each in columns.items()}

    def _planned(self, plan: Mapping[str, Array], name: str) -> Array:
        """A plan made with no flexibility has one schedule, which is also its day-ahead one."""
        for key in (name, name.replace(".day_ahead_", ".")):
            if key in plan:
                return plan[key]
        if name.removeprefix("uncovered.") in UNCOVERED:
            return np.zeros(self.actual.steps)
        raise InputError(f"{self._who} committed a plan without {name}; solve on gate.blocks, or call gate.solve")

    def _dispatch(self, dispatcher: Dispatcher, plan: Mapping[str, Array], closing: Mapping[str, float]) -> None:
        rules, followed = self.rules, []
        if rules.plans_ahead or (self.strategy.follows_plan and plan):
            followed = [f"{store.name}.{flow}_mw" for store in rules.stores for flow in ("charge", "discharge")]
            dispatcher.hold({name: self._planned(plan, ".day_ahead_".join(name.rsplit(".", 1))) for name in followed})
        reacts = type(self.strategy).dispatch is not Strategy.dispatch and not followed and rules.stores_can_react
        moments = self.clock.moments(self.cleared, closing) if reacts else None
        for step in range(self.actual.steps):
            aim = None
            if moments is not None:
                now = moments(step, dispatcher.level_mwh(step - 1) if step else next(iter(self.levels.values())))
                try:
                    aim = self._aim(self.strategy.dispatch(now), now, dispatcher)
                except SolveError as error:
                    self.faults.append(f"dispatched on the forecast from {now.time:%H:%M}: {error}")
                    moments = None
            try:
                dispatcher.decide(step, aim)
            except InfeasibleError:
                if not followed or not rules.stores_can_react:
                    raise InfeasibleError(f"the commitments cannot be met at {self.actual.step_name(step)}") from None
                self.faults.append(f"the plan could not be followed from {self.gate.times[step]:%H:%M}")
                dispatcher.release(followed, step)
                dispatcher.decide(step)
            if aim is not None:
                missed_mwh = abs(dispatcher.level_mwh(step) - aim.level_mwh)
                self.limited += missed_mwh > TOLERANCE * max(1, rules.stores[0].energy_mwh)

    def _aim(self, order: Any, now: Now, dispatcher: Dispatcher) -> Aim | None:
        if order is None:
            return None
        store, hours = now.storage, self.actual.step_hours
        if isinstance(order, BidCurves):
            if self.rules.price_series is None:
                raise InputError(f"{self._who}: a real-time curve needs one real-time price, given as a series")
            if len(order) != 1:
                raise InputError(f"{self._who}: a real-time curve is for one step, not for {len(order)}")
            self._note_bids("real_time", order, now.step)
            order = order.clear(now.today[self.rules.price_series][now.step : now.step + 1])[0]
        mw = float(finite_array(order, f"the dispatch of {self._who} in step {now.step}", ()))
        charge, discharge = max(-mw, 0.0), max(mw, 0.0)
        if f"{store.name}.called_charge_mw" in dispatcher.columns:
            charge += dispatcher.value(f"{store.name}.called_charge_mw", now.step)
            discharge += dispatcher.value(f"{store.name}.called_discharge_mw", now.step)
        gained = store.charge_efficiency * charge - discharge / store.discharge_efficiency
        return Aim(mw, store.retention(hours) * now.level_mwh + hours * gained)

    def _note_bids(self, market: str, curves: BidCurves, first_step: int) -> None:
        for step, (prices, quantities) in enumerate(zip(curves.prices, curves.quantities, strict=True), first_step):
            self.bids.setdefault(market, []).append([step, prices.tolist(), quantities.tolist()])

    @property
    def _who(self) -> str:
        return f"{type(self.strategy).__name__} on {self.gate.day}"
