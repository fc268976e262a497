"""Run a backtest."""

import datetime
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...data import InputError, IssuedForecast, UnsupportedError
from ...data.description import takes_fields
from ...data.errors import suggest
from ...data.files import PathLike
from ...models import Block, CVaR, Spot, TwoSettlement
from ...solvers import Policy, workers
from ...solvers.backends.named import checked_settings
from ...solvers.parallel import parallel_map
from ...solvers.rolling.trading_rules import TRADING_RULES
from ..study.study import Study, load_study
from .assembly import days_and_gaps, given_tables, make_clock, model_notes, study_clock
from .clock import Clock
from .foresight import perfect_foresight
from .markov_trading import MarkovBids, MarkovTrading
from .policies import PolicyStrategy
from .records import Record
from .result import FORESIGHT, Backtest, BacktestRun
from .resume import Checkpoints
from .settings import BacktestTable
from .strategies import DayAheadOnly, MeanValue, Stochastic, Strategy
from .trading_day import trade_days

ROUND_DAYS = 14
"""Strategies advance together by this many days, after which their results are saved."""


@takes_fields(BacktestTable)
def backtest(
    source: Study | PathLike | Iterable[Block],
    series: Any = None,
    *,
    timezone: Any = None,
    known: Sequence[str] = (),
    fits: Mapping[str, Mapping[str, Any]] | None = None,
    forecasts: Mapping[str, IssuedForecast] | None = None,
    risk: CVaR | None = None,
    extra: Mapping[str, Strategy | Policy] | None = None,
    resume: PathLike | None = None,
    keep: bool = False,
    progress: Callable[[int, int], None] | None = None,
    scheduler: Any = None,
    **options: Any,
) -> Backtest:
    """Roll strategies through history: fit on the past, decide, settle at actual prices, and carry state forward.

    Args:
        source: A study or its path; or a list of blocks. The arguments from `start` on are the keys of a study's
            `[backtest]` table, and override them.
        series: For blocks, the history: a DataFrame, or a mapping of zone-aware Series.
        timezone: For blocks, the market's zone; by default that of the series.
        known: For blocks, the names of other series that are published ahead.
        fits: Models to draw scenarios from, by series, each with the keys of a `[fit.NAME]` table, such as
            {"price": {"model": "day_ahead_forecast"}}.
        forecasts: Your own forecasts to draw scenarios from, by series.
        risk: The `CVaR` of the risk-averse strategy; by default the study's, if it has one.
        extra: Your own strategies and policies, by name.
        resume: A folder in which finished days are kept until the run ends; by default none are.
        keep: Whether the days stay in `resume` after the run, so that the same call trades none of them again.
        progress: Called with the days done and the days in all.
        scheduler: As for `workers`.
        start: The first day; by default the first with `count` earlier days to draw scenarios from.
        end: The last day, included; by default the last whole day of the data.
        strategies: The names of the built-in strategies to run; by default all that apply, but "dp_bids".
        forecast: The name of a series, known a day ahead, that forecasts a `Spot` market's price.
        bid_steps: If set, day-ahead prices are unknown at gate closure, and curves may have this many steps.
        bid_rules: For curves, the exchange's rules as `day_ahead_bids` names them, such as {"mw_tick": 0.1}; by
            default those of the study's `[bid]`.
        gate_hour: When commitments for a day are due: the hour on the clock of the day before.
        count: The scenarios for each day, one from each of the latest complete days.
        solver: For each day's plan, as for `solve`.
        solver_options: As for `solve`.
        seed: For the bootstrap, and for models that simulate.
        policies: The files of saved policies to run, by name; in a study, relative to it. By default none.
        scenarios: "models" draws them from the study's `[fit]` and `[forecast]` tables, and "history" from the latest
            days; by default "models" if there is a forecast, or `fits` is given.
    """
    notes, filled, folder = [], {}, Path()
    tables = given_tables(fits, forecasts)
    if isinstance(source, Study | str | os.PathLike):
        if series is not None or timezone is not None or known:
            raise InputError("a study brings its own series, timezone and known series; leave them out")
        study = source if isinstance(source, Study) else load_study(source)
        (clock, notes, filled), risk = study_clock(study, options, given=tables), risk or study.risk
        folder = folder if "policies" in options else study.folder
    else:
        settings = BacktestTable.from_table(options, "backtest")
        clock = make_clock(source, series, timezone, settings, known, tables=tables)
        notes = model_notes(clock)
    checked_settings(clock.settings.solver, clock.settings.solver_options)
    if not isinstance(risk := risk or CVaR(), CVaR):
        raise InputError(f"risk must be a CVaR, not {risk!r}")
    days, gaps = days_and_gaps(clock)
    strategies = _strategies(clock, risk, _with_policies(extra or {}, clock, folder))
    notes += [note for each in strategies.values() if isinstance(each, PolicyStrategy) for note in each.notes(clock)]
    checkpoints = Checkpoints(resume, clock, strategies)
    with workers(scheduler):
        records = _roll(clock, strategies, days, checkpoints, progress or (lambda done, total: None))
    result = Backtest(BacktestRun(clock, records, risk, notes, checkpoints), gaps, filled)
    if not keep:
        checkpoints.clear()
    return result


def _roll(
    clock: Clock,
    strategies: Mapping[str, Strategy],
    days: list[datetime.date],
    checkpoints: Checkpoints,
    progress: Callable[[int, int], None],
) -> dict[str, list[Record]]:
    records: dict[str, list[Record]] = {name: [] for name in (FORESIGHT, *strategies)}
    for number, first in enumerate(range(0, len(days), ROUND_DAYS)):
        progress(first, len(days))
        if (done := checkpoints.load(number)) is None:
            last = {name: records[name][-1] if first else None for name in strategies}
            some = days[first : first + ROUND_DAYS]
            tasks = {name: (clock, strategy, some, last[name]) for name, strategy in strategies.items()}
            tasks |= {} if first else {FORESIGHT: (clock, None, days, None)}
            done = dict(zip(tasks, parallel_map(_work, list(tasks.values())), strict=True))
            checkpoints.save(number, done)
        for name, each in done.items():
            records[name] += each
    progress(len(days), len(days))
    return records


def _work(task: tuple[Clock, Strategy | None, list[datetime.date], Record | None]) -> list[Record]:
    clock, strategy, days, last = task
    return perfect_foresight(clock, days) if strategy is None else trade_days(clock, strategy, days, last)


def _with_policies(extra: Any, clock: Clock, folder: Path) -> dict[Any, Any]:
    """`extra` and the saved policies of the settings, with each policy as a strategy."""
    if not isinstance(extra, Mapping):
        raise InputError("extra must map names to strategies, such as {'mine': MyStrategy()}")
    files = clock.settings.policies or {}
    if twice := files.keys() & extra.keys():
        raise InputError(f"{min(twice)!r} is the name of both a saved policy and an extra strategy; choose another")
    named = {name: Policy.load(folder / file) for name, file in files.items()} | dict(extra)
    return {name: PolicyStrategy.of(name, x, clock) if isinstance(x, Policy) else x for name, x in named.items()}


def _refusal(stores: Iterable[Block]) -> str | None:
    try:
        TRADING_RULES.check(stores)
    except UnsupportedError as error:
        return str(error)
    return None


def _is_modelled(clock: Clock) -> bool:
    return clock.model is not None and clock.rules.price_series in clock.model.modelled


def _strategies(clock: Clock, risk: CVaR, extra: Mapping[str, Strategy]) -> dict[str, Strategy]:
    rules = clock.rules
    no_plan = None if rules.commits else "nothing is committed ahead in this market, so it would equal mean_value"
    no_forecast = None
    if not isinstance(rules.market, Spot | TwoSettlement):
        no_forecast = "it needs one market, a Spot or a TwoSettlement"
    elif isinstance(rules.market, Spot) and clock.settings.forecast is None and not _is_modelled(clock):
        no_forecast = "it needs a forecast series to plan on"
    no_reaction = None
    if len(rules.stores) != 1 or not rules.stores_can_react:
        no_reaction = "it needs exactly one store, which may leave its plan in real time"
    no_chain = no_reaction or (None if rules.price_series else "it needs one real-time price, given as a series")
    no_chain = no_chain or _refusal(rules.stores)
    built_in: dict[str, tuple[Strategy, str | None]] = {
        "day_ahead_only": (DayAheadOnly(), no_forecast),
        "mean_value": (MeanValue(), None),
        "stochastic": (Stochastic(), no_plan),
        "risk_averse": (Stochastic(risk), no_plan),
        "dp": (MarkovTrading(), no_chain),
        "dp_bids": (MarkovBids(), no_chain),
    }
    names = clock.settings.strategies
    if names is None:
        names = [name for name, (_, obstacle) in built_in.items() if obstacle is None and name != "dp_bids"]
    chosen = {}
    for name in (name for name in names if name != FORESIGHT and (name in built_in or name not in extra)):
        if name not in built_in:
            raise InputError(f"there is no strategy {name!r}; {suggest(name, [FORESIGHT, *built_in])}")
        chosen[name], obstacle = built_in[name]
        if obstacle:
            raise UnsupportedError(f"the strategy {name} cannot run: {obstacle}")
    for name, strategy in extra.items():
        if not isinstance(name, str) or not isinstance(strategy, Strategy):
            raise InputError(f"extra must map names to instances of Strategy or Policy, but has {name!r}: {strategy!r}")
        if name == FORESIGHT or name in built_in:
            raise InputError(f"{name!r} is the name of a built-in strategy; choose another")
        if no_reaction and type(strategy).dispatch is not Strategy.dispatch:
            raise InputError(f"the strategy {name} has a dispatch method, but {no_reaction}")
    return chosen | dict(extra)
