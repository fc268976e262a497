"""Solvers read no clock while they order and factorise a matrix. Under a time limit, a large one is therefore solved in
a process that can be ended.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...data import SolveError
from .problem import Answer, Options, Problem, TimeLimitError

SLOW_ENTRIES = 1_000_000
"""From here on, IPOPT and HiPO can overrun by more than the seconds in which a new process imports Forebay."""
_GRACE_SECONDS = 2.0
"""In which a solver that did see the clock hands over its last point."""


def watched(solve: Callable[[Problem, Options], Answer], problem: Problem, options: Options) -> Answer:
    """For a solver that reads the clock between its iterations."""
    if options.deadline is None or problem.matrix.nnz < SLOW_ENTRIES:
        return solve(problem, options)
    return in_a_process(solve, (problem, options), options.seconds_left() + _GRACE_SECONDS)


def in_a_process(task: Callable[..., Any] | str, arguments: tuple[Any, ...], seconds: float) -> Any:
    """`task` is a function, or the path of a file whose function `call` needs nothing of Forebay."""
    command = [sys.executable, "-P", Path(__file__).with_name("child.py")]  # without -P, piqp.py would shadow PIQP
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    request = pickle.dumps((task, arguments))
    try:
        done = subprocess.run(command, input=request, capture_output=True, timeout=seconds, env=environment, check=True)
    except subprocess.TimeoutExpired:
        raise TimeLimitError from None
    except (OSError, subprocess.CalledProcessError):
        raise SolveError("the solver's process failed, perhaps for lack of memory") from None
    if isinstance(outcome := pickle.loads(done.stdout), Exception):
        raise outcome
    return outcome
