"""Two backtests in quarter-hours, against the code of an earlier commit."""

import io
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

from ...data import InputError, SolveError
from ..output.report import Report
from ._ercot import quarter_hours
from ._measure import Figure, agree, report

_COMMIT = "c4930ce"
_TARGET = 5
_SCRIPT = Path(__file__).with_name("_backtest_case.py")


def _earlier_source(scratch: Path) -> Path | None:
    """A folder that holds the earlier `forebay` folder: `FOREBAY_EARLIER`, or one filled from git."""
    if given := os.environ.get("FOREBAY_EARLIER"):
        if not (Path(given) / "forebay" / "solvers").is_dir():
            raise InputError(f"FOREBAY_EARLIER must name a folder with a checkout called forebay, but {given} has none")
        return Path(given).resolve()
    command = ["git", "archive", "--format=zip", "--prefix=forebay/", _COMMIT]
    try:
        archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    zipfile.ZipFile(io.BytesIO(archive)).extractall(scratch)
    return scratch


def _backtest(source: Path | None, *arguments: Any) -> dict[str, Any]:
    """In a new process, on this code or on that in `source`."""
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    command = [sys.executable, "-P", _SCRIPT, *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SolveError(f"the backtest failed: {done.stderr.strip().splitlines()[-1]}")
    return json.loads(done.stdout.splitlines()[-1])


def run(quick: bool) -> Report:
    prices, note = quarter_hours()
    cases = {"dp": ("2024-01-01", "2024-12-31"), "reserves": ("2024-07-01", "2024-07-14")}
    cases = {"dp": ("2023-01-10", "2023-01-10")} if quick else cases
    seconds, figures = {}, []
    notes = [note, "Each runs in a new process on one core, with its kernels compiled, and includes perfect foresight."]
    with tempfile.TemporaryDirectory() as scratch:
        prices.to_csv(file := Path(scratch) / "prices.csv")
        earlier = None if quick else _earlier_source(Path(scratch))
        for source in () if quick else {None, earlier}:
            for case, (first, _) in cases.items():
                _backtest(source, case, file, first, first)
        for case, days in cases.items():
            ours = _backtest(None, case, file, *days)
            seconds[label := f"{case}, {days[0]} to {days[1]}"] = ours["seconds"]
            if earlier is None:
                figures.append(Figure(f"{case}: seconds", ours["seconds"]))
                continue
            theirs = _backtest(earlier, case, file, *days)
            # On both sides of the long run, since a shared machine's speed drifts.
            seconds[label] = (ours["seconds"] + _backtest(None, case, file, *days)["seconds"]) / 2
            for strategy, profit in ours["profits"].items():
                agree({strategy: profit, f"{strategy} at {_COMMIT}": theirs["profits"][strategy]}, 1e-6)
            seconds[f"{case} at {_COMMIT}"] = theirs["seconds"]
            figures.append(Figure(f"{case}: {_COMMIT} / now", theirs["seconds"] / seconds[label], least=_TARGET))
    if earlier is None and not quick:
        notes.append(
            f"Git has no {_COMMIT} here. Set FOREBAY_EARLIER to a folder with a checkout of it called forebay."
        )
    return report("Backtests against an earlier commit", seconds, figures, notes)
