"""Progressive hedging beside mpi-sppy's, to a gap of 1% on sslp and dcap. FOREBAY_DATA names the files' folder."""

import importlib.util
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from ...data import SolveError, UnsupportedError
from ...models import from_smps
from ...solvers import Solution, solve, workers
from ...solvers.backends.problem import TimeLimitError
from ...solvers.methods.hedging.method import MANY_SCENARIOS
from ..output.report import Report
from ._data import data_file
from ._integer_recourse import capacity_allocation, server_location
from ._measure import Figure, agree, report, timed

GAP, CORES, TARGET = 0.01, 2, 5
RHO = {"sslp_5_25_50": 5.0, "dcap233_200": 10.0}
"""mpi-sppy's penalty, which has no default."""
PATIENCE = 7
"""mpi-sppy is stopped once it has taken this many times as long."""
_LAST_ITERATION_SECONDS = 120


def run(quick: bool) -> Report:
    launcher = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
    if launcher is None or importlib.util.find_spec("mpisppy") is None:
        raise UnsupportedError("mpi-sppy or MPI is missing; in a checkout, run: pip install '.[benchmark]'")
    seconds, figures, notes = {}, [], []
    with tempfile.TemporaryDirectory() as folder, workers(cores=1 if quick else CORES):
        for name, (core, rho) in _problems(Path(folder), quick).items():
            ours, solution = timed(partial(_solve, core, "progressive_hedging"))
            limit = 1 if quick else math.ceil(PATIENCE * ours)
            theirs, gap = _mpisppy(launcher, core, rho, limit, Path(folder) / "result.json", solution)
            seconds |= {f"{name}: forebay": ours, f"{name}: mpi-sppy": theirs}
            seconds[f"{name}: extensive form"], _ = timed(partial(_solve, core, "extensive"))
            figures.append(_ratio(f"{name}: times faster than mpi-sppy", theirs / ours, gap <= GAP, TARGET))
            notes.append(f"{name}: Forebay left a gap of {solution.gap:.2%}, and mpi-sppy {gap:.2%} with rho {rho:g}.")
        if not quick:
            figures.append(_where_auto_takes_it(seconds))
    return report("Progressive hedging", seconds, figures, notes)


def _where_auto_takes_it(seconds: dict[str, float]) -> Figure:
    """The smallest count of scenarios from which it does, at the default gap."""
    name, program = f"{MANY_SCENARIOS} simulated scenarios", server_location(4, 10, MANY_SCENARIOS)
    ours, solution = timed(lambda: solve(program))

    def finishes() -> bool:
        try:
            agree(
                {
                    "auto": solution.objective,
                    "extensive": solve(program, method="extensive", time_limit=2 * ours).objective,
                },
                1e-5,
            )
        except TimeLimitError:
            return False
        return True

    theirs, finished = timed(finishes)
    seconds |= {f"{name}: auto, by {solution.method}": ours, f"{name}: extensive form": theirs}
    return _ratio(f"{name}: times faster than the extensive form", theirs / ours, finished, 1)


def _ratio(name: str, ratio: float, finished: bool, least: float) -> Figure:
    return Figure(name if finished else f"{name} (more than this: it was stopped)", ratio, least=least)


def _problems(folder: Path, quick: bool) -> dict[str, tuple[Path, float]]:
    """Each core file, with its rho. Without the real files, simulated programs of the same families are written."""
    real = {name: (core, rho) for name, rho in RHO.items() if not quick and (core := data_file(f"{name}.cor"))}
    if len(real) == len(RHO):
        return real
    sslp = server_location(2, 4, 4) if quick else server_location(5, 25, 50)
    dcap = capacity_allocation(2, 2, 4) if quick else capacity_allocation(3, 6, 200)
    problems = {}
    for name, program, rho in zip(("sslp", "dcap"), (sslp, dcap), RHO.values(), strict=True):
        program.write(folder / f"{name}.cor")
        problems[f"simulated {name}"] = folder / f"{name}.cor", rho
    return problems


def _solve(core: Path, method: str) -> Solution:
    return solve(from_smps(core), "highs", method=method, gap=GAP)


def _mpisppy(launcher: str, core: Path, rho: float, limit: int, result: Path, ours: Solution) -> tuple[float, float]:
    """Its seconds, without those of starting Python, and the gap that it left. On Linux it is held to `CORES`."""
    command = [launcher, "-np", "3", sys.executable, "-m", f"{__package__}._mpisppy_hedging"]
    if taskset := shutil.which("taskset"):
        command = [taskset, "-c", ",".join(map(str, sorted(os.sched_getaffinity(0))[:CORES])), *command]
    command += map(str, (core.resolve(), rho, GAP, limit, result))
    # It writes its logs to the current folder.
    ended = subprocess.run(
        command, cwd=result.parent, capture_output=True, text=True, timeout=limit + _LAST_ITERATION_SECONDS
    )
    if ended.returncode:
        raise SolveError(f"mpi-sppy failed: {ended.stderr.strip().splitlines()[-1:]}")
    theirs = json.loads(result.read_text())
    give = 1e-3 * abs(ours.objective)  # its bound ignores the gaps of its integer solves
    if theirs["bound"] > ours.objective + give or theirs["objective"] < ours.bound - give:
        raise SolveError(f"the routes disagree: {theirs} against {ours.objective} and {ours.bound}")
    gap = (theirs["objective"] - theirs["bound"]) / abs(theirs["objective"])
    gap = gap if math.isfinite(gap) else math.inf
    return theirs["seconds"], gap
