"""Building a large scenario tree against solving it, and the memory of scenario reduction."""

from ...data import ScenarioTree, reduce_scenarios
from ...models import multistage
from ...solvers import solve
from ...solvers.compiler.stamp import stamp
from ...solvers.compiler.view import View
from ..output.report import Report
from ..simulated import simulated_day
from ._battery import MARKET, STORAGE
from ._measure import Figure, peak_gb, report, timed


def _reduction(count: int) -> float:
    paths = simulated_day(count, seed=1)
    return timed(lambda: reduce_scenarios(paths, count // 50))[0]


def run(quick: bool) -> Report:
    branches, paths = (3, 200) if quick else (10, 5000)
    day = simulated_day(branches, seed=1)
    stages = [{name: day[name][:, start : start + 6] for name in day} for start in range(0, 24, 6)]
    growing, tree = timed(lambda: ScenarioTree.from_stages(stages), 3)
    stamping, _ = timed(lambda: stamp(View.of(multistage([STORAGE, MARKET], tree))), 3)
    whole, _ = timed(lambda: solve(multistage([STORAGE, MARKET], tree)))
    memory, reducing = peak_gb(_reduction, paths)
    seconds = {
        "make the tree": growing,
        "compile and stamp": stamping,
        "solve, less the build": whole - stamping,
        "reduce": reducing,
    }
    figures = [
        Figure(f"build / solve, {len(tree):,} leaves", (growing + stamping) / (whole - stamping), most=1),
        Figure(f"peak GB to reduce {paths:,} paths to {paths // 50}", memory, most=1),
    ]
    return report("Scenario trees", seconds, figures, ["Four stages of six steps; prices are simulated."])
