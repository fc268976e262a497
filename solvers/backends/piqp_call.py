"""One call of PIQP, which has no clock and cannot be interrupted.

Under a time limit it may run in a process of its own. So that this starts fast, it imports nothing from Forebay.
"""

import time
from typing import Any

import numpy as np
import piqp

_TRIAL_ITERATIONS = 2
_MARGIN = 0.9
"""The share of the time left that iterations may fill, so that their result gets out before the end."""


def call(matrices: tuple[Any, ...], system: str, settings: dict[str, float], deadline: float | None) -> dict[str, Any]:
    """The name of the status, x, and the duals of the equations and of the other rows."""
    solver = piqp.SparseSolver()
    solver.settings.kkt_solver = getattr(piqp.KKTSolver, system)
    for name, setting in settings.items():
        setattr(solver.settings, name, setting)
    solver.setup(*matrices)
    usual = solver.settings.max_iter
    if deadline is not None:  # a trial prices the iterations
        solver.settings.max_iter, start = _TRIAL_ITERATIONS, time.perf_counter()
        solver.solve()
        each = (time.perf_counter() - start) / (_TRIAL_ITERATIONS + 1)
        solver.settings.max_iter = int(np.clip(_MARGIN * (deadline - time.time()) / each, 1, usual))
    status, result = solver.solve(), solver.result
    return {
        "status": status.name,
        "timed_out": status == piqp.PIQP_MAX_ITER_REACHED and solver.settings.max_iter < usual,
        "x": np.array(result.x),
        "equation_duals": -result.y,
        "range_duals": result.z_l - result.z_u,
    }
