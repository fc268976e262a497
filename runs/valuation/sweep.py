"""The sizes of a study's sweep, and what each is worth with and without its storage."""

import itertools

from ...solvers import StorageProblem
from ...solvers.dp.optimum import optimal_values
from ..output.progress import progress
from .case import Case, size_of
from .finance import appraise


def sweep_sizes(case: Case) -> list[StorageProblem]:
    """Every combination in `[value.sweep]`; none without it."""
    sweep, (energy, power, _) = case.table.sweep, size_of(case.problem)
    if not (sweep.energy_mwh or sweep.power_mw or sweep.line_mw):
        return []
    lines = sorted(set(sweep.line_mw)) if sweep.line_mw else [None]
    sizes = itertools.product(sorted(set(sweep.energy_mwh or [energy])), sorted(set(sweep.power_mw or [power])), lines)
    return [case.sized(*size) for size in sizes]


def appraise_sizes(case: Case, value: float, sizes: list[StorageProblem]) -> list[dict[str, float]]:
    """The money of the study's own size, whose `value` is known, and then that of each of `sizes`."""
    own, sizes = case.problem, [case.problem, *sizes]
    bare = [] if own.wind is None else [sized.without_storage() for sized in sizes]
    values, wanted = {own: value}, [each for each in dict.fromkeys([*sizes, *bare]) if each != own]
    if wanted:
        with progress("Sizes") as advance:
            values |= zip(wanted, optimal_values(wanted, case.chains, advance), strict=True)
    without = [values[each] for each in bare] or [0.0] * len(sizes)
    return [appraise(sized, values[sized], rest, case.table.costs) for sized, rest in zip(sizes, without, strict=True)]
