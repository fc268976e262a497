"""`forebay benchmark`"""

from typing import Annotated

import typer

from . import OUT, JsonOption, OutOption


def command(
    name: Annotated[str | None, typer.Argument(help="The benchmark, or 'all'. Leave it out for the list.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Use small sizes, to which the targets do not apply.")] = False,
    as_json: JsonOption = False,
    out: OutOption = OUT,
) -> None:
    """Measure speed and memory, as ratios within one run."""
    from .. import benchmarks
    from ..benchmarks._measure import combined
    from ..catalogue import entries, entry, print_entries
    from ..output.deliver import deliver

    if name is None:
        return print_entries(benchmarks, as_json)
    if name == "all":
        report = combined({each: entry(benchmarks, each).run(quick) for each in entries(benchmarks)})
    else:
        report = entry(benchmarks, name).run(quick)
    deliver(report, as_json, out)
