"""`forebay reproduce`"""

from typing import Annotated

import typer

from . import OUT, DataOption, JsonOption, OutOption


def command(
    name: Annotated[str | None, typer.Argument(help="The experiment. Leave it out for the list.")] = None,
    data: DataOption = None,
    as_json: JsonOption = False,
    out: OutOption = OUT,
) -> None:
    """Run a paper's experiments, and show the published figures beside ours."""
    from ...data import InputError
    from .. import reproduce
    from ..catalogue import entry, print_entries
    from ..output.deliver import deliver

    if name is None:
        return print_entries(reproduce, as_json)
    if data is not None and not data.is_dir():
        raise InputError(f"--data {data} is not a folder")
    deliver(entry(reproduce, name).run(data), as_json, out)
