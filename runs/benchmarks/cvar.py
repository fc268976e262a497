"""One risk-averse plan for a week: cutting planes against the linear program, and their growth with paths."""

from ...data import Scenarios
from ...models import CVaR, Load, Spot, Storage, Wind, two_stage
from ...solvers import solve
from ..output.report import Report
from ..simulated import simulated_day
from ._measure import Figure, agree, peak_gb, report, timed

# The plant and the risk weights of Moazeni, Powell and Hajimiragha, with a flat load and wind.
_STORAGE = Storage(900, None, 200 / 0.75, 225, charge_efficiency=0.75, discharge_efficiency=0.9, min_mwh=100)
_BLOCKS = [_STORAGE, Load(1500), Wind(100, curtailable=False), Spot("real_time", decide="ahead")]
_RISK = CVaR(confidence=0.95, weight=50 / 51)


def _week(count: int) -> Scenarios:
    return simulated_day(count, seed=1, days=7, day="2007-01-01")


def _automatic(count: int) -> tuple[float, float]:
    week = _week(count)
    return timed(lambda: solve(two_stage(_BLOCKS, week, _RISK), gap=1e-6).objective, repeats=3)


def run(quick: bool) -> Report:
    count = 1000 if quick else 20_000
    (fast, objective), week = _automatic(count), _week(count)
    slow, exact = timed(lambda: solve(two_stage(_BLOCKS, week, _RISK), "highs", method="extensive").objective)
    agree({"cutting planes": objective, "linear program": exact})
    memory, (large, _) = peak_gb(_automatic, 10 * count)
    seconds = {
        f"auto, {count:,} paths": fast,
        f"HiGHS on the linear program, {count:,} paths": slow,
        f"auto, {10 * count:,} paths": large,
    }
    figures = [
        Figure("linear program in HiGHS / solve", slow / fast, least=25),
        Figure("time at ten times the paths", large / fast, most=15),
        Figure("peak GB at ten times the paths", memory, most=2),
    ]
    return report("Mean-CVaR over 168 steps", seconds, figures, ["Prices are simulated. Times include the build."])
