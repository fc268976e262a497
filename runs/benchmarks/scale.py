"""The two-stage battery from 1,000 to 100,000 scenarios: growth of time and memory."""

from ...solvers import solve
from ..output.report import Report
from ..simulated import simulated_day
from ._battery import program
from ._measure import Figure, peak_gb, report, timed


def _solve(count: int, repeats: int) -> tuple[float, float, str]:
    day = simulated_day(count, seed=1)
    seconds, solution = timed(lambda: solve(program(day), gap=1e-4), repeats)
    return seconds, solution.gap, solution.method


def run(quick: bool) -> Report:
    counts = (10, 100, 300) if quick else (1000, 10_000, 100_000)
    runs = [peak_gb(_solve, count, 3 if count == counts[0] else 1) for count in counts]
    memory, (times, gaps, methods) = [peak for peak, _ in runs], zip(*(result for _, result in runs), strict=True)
    seconds = {
        f"{count:,} scenarios ({method})": time for count, method, time in zip(counts, methods, times, strict=True)
    }
    figures = [
        Figure(f"time, {counts[1]:,} / {counts[0]:,} scenarios", times[1] / times[0], most=15),
        Figure(f"memory, {counts[1]:,} / {counts[0]:,} scenarios", memory[1] / memory[0], most=15),
        Figure(f"peak GB at {counts[1]:,} scenarios", memory[1]),
        Figure(f"gap at {counts[2]:,} scenarios, in units of 1e-4", gaps[2] / 1e-4, most=1),
        Figure(f"peak GB at {counts[2]:,} scenarios", memory[2], most=8),
    ]
    notes = ["Prices are simulated. Each size runs in a fresh process; memory includes its workers."]
    return report("Scale", seconds, figures, notes)
