"""`forebay init`"""

from pathlib import Path
from typing import Annotated

import typer

_EXAMPLES = {path.stem: path for path in sorted((Path(__file__).parent.parent / "examples").glob("*.toml"))}
_FIRST = "battery"


def command(
    example: Annotated[str, typer.Argument(help=f"One of: {', '.join(_EXAMPLES)}.")] = _FIRST,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write the study.")] = Path(),
) -> None:
    """Write a commented study to start from, with simulated data."""
    from ...data import InputError
    from ...data.errors import suggest
    from ...data.files import write_text
    from ...data.spreadsheet import write_csv
    from ..simulated import simulated_history

    if example not in _EXAMPLES:
        raise InputError(f"there is no example {example!r}; {suggest(example, _EXAMPLES)}")
    study, data = out / ("study.toml" if example == _FIRST else f"{example}.toml"), out / "simulated.csv"
    if study.exists():
        raise InputError(f"{study} already exists and was left as it is; choose another folder with --out")
    text = _EXAMPLES[example].read_text(encoding="utf-8")
    if data.name in text and not data.exists():
        write_csv(simulated_history(seed=1), data)
        print(f"Wrote {data}: two years of simulated hourly data, to replace with your own.")
    write_text(study, text)
    verb = example if example in ("value", "backtest") else "solve"
    print(f"Wrote {study}. Run it with: forebay {verb} {study}")
