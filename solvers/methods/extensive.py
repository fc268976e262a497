"""Solve a view as one problem, or as many small ones if its scenarios share no free decision."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...data import InfeasibleError
from ...data.description import Array, Indices
from ..backends.choice import run
from ..backends.exclusive import clashes, run_exclusive
from ..backends.problem import Options
from ..compiler.stamp import stamp
from ..compiler.view import View
from ..parallel import parallel_map
from ..schur import entry as schur
from .outcome import Outcome

CHUNK_COLUMNS = 8_000
"""Independent scenarios are solved together up to this size, where the cost per scenario is lowest."""
_NEGLIGIBLE = 1e-3
"""A scenario with less than this share of the usual weight in the objective is lost in a solver's tolerance."""


def extensive(view: View, options: Options, start: Array | None = None) -> Outcome:
    """`start` is a feasible point, as template columns, from which a local search may begin."""
    if not view.free.any():
        return _whole(replace(view, risk=None), options, start)
    if len(view) > 1 and view.is_separable:
        return _apart(view, options, start)
    outcome = _whole(view, options, start)
    lightest = len(view) * view.probability.min() * (1 - view.tail_weight)
    neglected = lightest < (10 * _NEGLIGIBLE if outcome.solver == "schur" else _NEGLIGIBLE)
    return _best_recourse(view, outcome, options) if neglected and not view.is_one_plan else outcome


def _whole(view: View, options: Options, start: Array | None, floor: Array | None = None) -> Outcome:
    stamped = stamp(view, floor)
    x = None if start is None else stamped.flatten(start)
    by_schur = options.solver == "schur" and not view.is_separable and floor is None
    if by_schur and (own := schur.own_nodes(stamped)).size:
        return Outcome.of(stamped, run_exclusive(stamped.problem, options, x, partial(schur.run, own)))
    return Outcome.of(stamped, run_exclusive(stamped.problem, options, x))


def _best_recourse(view: View, outcome: Outcome, options: Options) -> Outcome:
    """Scenarios that the objective all but ignores get their best recourse too, at no cost to the others."""
    shared = view.holding(view.widths[view.stage] == 1, outcome.x[:1])
    if shared.is_separable:
        better = _apart(shared, options, outcome.x)
    else:
        floor = outcome.profit
        if view.risk is not None:
            floor = np.minimum(floor, view.risk.var(floor, view.probability))
        better = _whole(replace(shared, risk=None), options, outcome.x, floor - 1e-8 * (1 + np.abs(floor).max()))
    gained = view.measure(better.profit) - view.measure(outcome.profit)
    slack = max(outcome.slack - gained, 0.0) if outcome.slack else 0.0
    binaries = max(outcome.binaries, better.binaries)
    return replace(better, solver=outcome.solver, slack=slack, local=outcome.local or better.local, binaries=binaries)


def chunks(view: View) -> list[Indices]:
    """Runs of scenarios to solve together. Integer problems multiply each other's search, so they go alone."""
    template = view.template
    size = 1 if (template.integer & view.free).any() else max(1, CHUNK_COLUMNS // max(1, int(view.free.sum())))
    return np.array_split(np.arange(len(view)), -(-len(view) // size))


def _apart(view: View, options: Options, start: Array | None) -> Outcome:
    """A risk measure never falls when one scenario's profit rises, so each scenario maximises its own."""
    groups = chunks(view)
    starts = [None if start is None else start if len(start) == 1 else start[rows] for rows in groups]
    tasks = [(view.take(rows), begin) for rows, begin in zip(groups, starts, strict=True)]
    results = parallel_map(partial(_chunk, options), tasks)
    if failed := [rows for rows, result in zip(groups, results, strict=True) if result is None]:
        raise InfeasibleError("some scenarios are infeasible", np.concatenate(failed).tolist())
    parts = [part for result in results for part in result or ()]

    def stacked(field: str) -> Array:
        arrays = [(getattr(part, field), len(part.profit)) for part in parts]
        return np.concatenate([np.broadcast_to(array, (count, array.shape[1])) for array, count in arrays])

    profit = np.concatenate([part.profit for part in parts])
    best = profit + np.concatenate([np.full(len(part.profit), part.slack) for part in parts])
    return Outcome(
        stacked("x"),
        stacked("shadow_prices"),
        profit,
        "+".join(sorted({part.solver for part in parts})),
        slack=max(view.measure(best) - view.measure(profit), 0.0),
        local=any(part.local for part in parts),
        binaries=sum(part.binaries for part in parts),
    )


def _chunk(options: Options, task: tuple[View, Array | None]) -> list[Outcome] | None:
    """Outcomes that cover the scenarios in order; None if any of them is infeasible."""
    view, start = task
    try:
        if len(view) == 1:
            return [_whole(view, options, start)]
        stamped = stamp(view)
        answer = run(stamped.problem, options, None if start is None else stamped.flatten(start))
        together = Outcome.of(stamped, answer)
        _, first, second = view.template.exclusive
        again = clashes(together.x[:, first], together.x[:, second]).sum(axis=1)
        if not again.any():
            return [together]
        prices = np.broadcast_to(together.shadow_prices, (len(view), together.shadow_prices.shape[1]))
        return [
            _whole(view.take([s]), options, together.x[[s]])
            if again[s]
            else replace(together, x=together.x[[s]], shadow_prices=prices[[s]], profit=together.profit[[s]])
            for s in range(len(view))
        ]
    except InfeasibleError:
        return None
