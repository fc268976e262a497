"""A battery's day in a million scenarios: gap and memory on this machine, and the same answer on a Dask cluster."""

from typing import Any

from ...data import UnsupportedError
from ...solvers import solve
from ..output.report import Report
from ..simulated import simulated_day
from ._battery import program
from ._measure import Figure, peak_gb, report, timed

_GAP = 1e-4
_WORKERS = 2
_ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": 2**30, "MALLOC_MMAP_THRESHOLD_": 2**25}
"""In bytes, as docs/methods.md advises for a cluster's workers."""


def _solve(count: int, method: str, scheduler: Any = None) -> tuple[float, float, float]:
    day = simulated_day(count, seed=1)
    seconds, solution = timed(lambda: solve(program(day), method=method, gap=_GAP, scheduler=scheduler))
    return seconds, solution.objective, solution.gap


def _solve_on_a_cluster(count: int, method: str) -> tuple[float, float, float]:
    try:
        import dask.config
        from distributed import Client, LocalCluster
    except ImportError:
        raise UnsupportedError("this benchmark needs Dask; in a checkout, run: pip install '.[cluster]'") from None
    settings = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": None, "threads_per_worker": 1}
    environment = {f"distributed.nanny.pre-spawn-environ.{name}": size for name, size in _ALLOCATOR.items()}
    with (
        dask.config.set(environment),
        LocalCluster(n_workers=_WORKERS, **settings) as cluster,
        Client(cluster) as client,
    ):
        return _solve(count, method, client)


def run(quick: bool) -> Report:
    count, method = (200, "l_shaped") if quick else (1_000_000, "auto")
    memory, (here, objective, gap) = peak_gb(_solve, count, method)
    there, on_cluster, _ = _solve_on_a_cluster(count, method)
    figures = [
        Figure("gap, in units of 1e-4", gap / _GAP, most=1),
        Figure("peak GB", memory, most=16),
        Figure("difference on the cluster, in units of 1e-9", abs(on_cluster / objective - 1) / 1e-9, most=1),
        Figure("time, cluster / local cores", there / here),
    ]
    notes = [
        f"{count:,} simulated scenarios of 24 steps, with an expected profit of {objective:,.2f}.",
        f"Memory includes that of the workers. The cluster has {_WORKERS} workers on this machine.",
    ]
    return report("A million scenarios", {"local cores": here, "cluster": there}, figures, notes)
