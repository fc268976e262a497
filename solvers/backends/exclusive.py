"""Keep pairs of variables from being positive together, with as few binaries as will do."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...data import InfeasibleError
from ...data.description import Array, Mask
from .choice import run
from .problem import Answer, Options, Problem

_ROUNDS_WITHOUT_BINARIES = 4
Run = Callable[[Problem, Options, Array | None], Answer]


def clashes(first: Array, second: Array) -> Mask:
    return np.minimum(first, second) > 1e-7 * np.maximum(1, np.maximum(first, second))


def with_needed_binaries(problem: Problem, x: Array) -> Problem | None:
    """The problem with a binary switch wherever `x` clashes without one; None if it nowhere does."""
    switch, first, second = problem.exclusive
    if not (clash := clashes(x[first], x[second]) & ~problem.integer[switch]).any():
        return None
    integer = problem.integer.copy()
    integer[switch[clash]] = True
    return replace(problem, integer=integer)


def run_exclusive(problem: Problem, options: Options, start: Array | None = None, run: Run = run) -> Answer:
    """Solve the relaxation; make a switch binary only where its pair clashes and no equally good answer avoids that."""
    while True:
        answer = run(problem, options, start)
        tighter = with_needed_binaries(problem, answer.x)
        if tighter is None or (answer := _without_binaries(problem, answer, options, run)):
            return replace(answer, binaries=problem.binaries)
        problem = tighter


def _without_binaries(problem: Problem, relaxed: Answer, options: Options, run: Run) -> Answer | None:
    """Give each clash to its larger side, and keep the result if it stays within the gap of the relaxed bound."""
    switch, first, second = problem.exclusive
    bound = problem.objective(relaxed.x) - relaxed.slack
    answer, problem = relaxed, problem.fixing(problem.integer, np.round(relaxed.x[problem.integer]))
    for _ in range(_ROUNDS_WITHOUT_BINARIES):
        clash = clashes(answer.x[first], answer.x[second])
        problem = problem.fixing(switch[clash], (answer.x[first] >= answer.x[second])[clash].astype(float))
        try:
            answer = run(problem, options, answer.x)
        except InfeasibleError:
            return None
        slack = problem.objective(answer.x) - bound
        if slack > max(options.gap, 1e-8) * max(1, abs(bound)):
            return None
        if not clashes(answer.x[first], answer.x[second]).any():
            return replace(answer, slack=max(slack, 0.0), solver=relaxed.solver)
    return None
