"""Perfect foresight: the strategies' own daily program, for every day at once, joined by the levels at midnight."""

import datetime
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...data import InfeasibleError, Scenarios, SolveError
from ...data.description import Array, Indices
from ...models import Program, Storage
from ...solvers.backends.exclusive import run_exclusive
from ...solvers.backends.problem import Options, Problem
from ...solvers.compiler.stamp import stamp
from ...solvers.compiler.view import View
from .clock import Clock
from .dispatch import columns_of
from .rules import program_for
from .trading_day import Record, settled_day


def perfect_foresight(clock: Clock, days: Sequence[datetime.date]) -> list[Record]:
    rules, actual = clock.rules, [clock.actual(day) for day in days]
    levels = rules.first_levels
    problem, columns, openings = None, {}, {}
    for steps in dict.fromkeys(day.steps for day in actual):
        alike = [number for number, day in enumerate(actual) if day.steps == steps]
        program = _side_by_side(clock, [days[n] for n in alike], [actual[n] for n in alike], levels)
        stamped, names = stamp(View.of(program).wait_and_see()), columns_of(program)
        height, width = (0, 0) if problem is None else problem.matrix.shape
        problem = stamped.problem if problem is None else _joined(problem, stamped.problem)
        entries = {name: _opening_entries(program, name) for name in levels}
        for n, rows, own in zip(
            alike, *(each.index(slice(None)) for each in (stamped.rows, stamped.columns)), strict=True
        ):
            columns[n] = {name: width + own[each] for name, each in names.items()}
            openings[n] = {name: (height + rows[at], slopes) for name, (at, slopes) in entries.items()}
    assert problem is not None

    for store in rules.stores:
        closings = [columns[n][f"{store.name}.level_mwh"][-1] for n in range(len(days))]
        problem = _carried(problem, store, closings, [openings[n][str(store.name)] for n in range(1, len(days))])
    try:  # a vertex is exact, so a strategy that ties with foresight does not seem to beat it
        answer = run_exclusive(problem, Options("auto" if len(problem.products) else "highs"))
    except InfeasibleError:
        raise InfeasibleError("no schedule meets the plant's limits on every day, even with foresight") from None

    records = []
    for n, day in enumerate(actual):
        decisions = {name: answer.x[each] for name, each in columns[n].items()}
        records.append(
            settled_day(rules, rules.cleared(rules.opening(levels)), day, decisions) | {"local": answer.local}
        )
        if records[-1]["faults"]:
            raise SolveError(f"foresight's answer fails settlement: {records[-1]['faults'][0]}")
        levels = records[-1]["levels"]
    return records


def _side_by_side(
    clock: Clock, days: list[datetime.date], actual: list[Scenarios], levels: dict[str, float]
) -> Program:
    """Days of one length as the scenarios of one program, with no salvage."""
    rules, first = clock.rules, actual[0]
    series = {name: np.vstack([day[name] for day in actual]) for name in first}
    blocks = [
        block.model_copy(update={"salvage_per_mwh": 0.0}) if isinstance(block, Storage) else block
        for block in rules.cleared(rules.planning(levels))
    ]
    program = program_for(blocks, Scenarios(series, times=first.times))
    if not program.path.lasting:
        return program
    # Limits on offers that come from the scenarios must be each day's own, and as wide as the strategies' were.
    own = [
        [program_for(blocks, s).values for s in (clock.gate(d, levels).scenarios, a)]
        for d, a in zip(days, actual, strict=True)
    ]
    limits = {
        name: np.vstack([np.maximum(*(each[name] for each in pair)) for pair in own]) for name in program.path.lasting
    }
    return replace(program, values={**program.values, **limits})


def _opening_entries(program: Program, store: str) -> tuple[Indices, Array]:
    """The template's rows whose limits hold a store's opening level, and how far they move with each MWh of it."""
    name, limits = f"{store}.initial_mwh", []
    for level in (0.0, 1.0):
        view = View.of(replace(program, values={**program.values, name: np.array([[level]])}))
        lower, upper = (view.data.at(each, [0])[0] for each in (view.template.row_lower, view.template.row_upper))
        limits.append(np.nan_to_num(np.where(np.isfinite(lower), lower, upper)))
    rows = np.flatnonzero(slopes := limits[1] - limits[0])
    return rows, slopes[rows]


def _joined(first: Problem, second: Problem) -> Problem:
    height, width = first.matrix.shape
    both = first.with_columns(second.cost, second.lower, second.upper)
    rows = sp.hstack([sp.csr_array((len(second.row_lower), width)), second.matrix])
    return replace(
        both.with_rows(rows, second.row_lower, second.row_upper),
        offset=first.offset + second.offset,
        integer=np.concatenate([first.integer, second.integer]),
        products=first.products.joined(second.products, columns=width),
        row_products=first.row_products.joined(second.row_products, height, width),
        exclusive=np.hstack([first.exclusive, second.exclusive + width]),
    )


def _carried(problem: Problem, store: Storage, closings: list[int], openings: list[tuple[Indices, Array]]) -> Problem:
    """Each day but the first opens on the level at which the one before closed; the last level is salvaged."""
    cost = problem.cost.copy()
    cost[closings[-1]] -= store.salvage_per_mwh
    if not openings:
        return replace(problem, cost=cost)
    rows, slopes = (np.concatenate(parts) for parts in zip(*openings, strict=True))
    columns = np.repeat(closings[:-1], [len(at) for at, _ in openings])
    links = sp.csr_array((slopes, (rows.astype(np.int32), columns.astype(np.int32))), shape=problem.matrix.shape)
    shift = store.start_mwh * links.sum(axis=1)
    limits = {"row_lower": problem.row_lower - shift, "row_upper": problem.row_upper - shift}
    return replace(problem, cost=cost, matrix=sp.csr_array(problem.matrix - links), **limits)
