"""The one-plan mean-CVaR problem: every decision is made ahead, and only the profit is uncertain."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...data import UnsupportedError
from ...data.description import Array
from ..backends.choice import run
from ..backends.problem import Answer, Options
from ..compiler.stamp import stamp
from ..compiler.view import View
from .cuts import Cuts, maximise
from .outcome import Outcome


def is_linear(view: View) -> bool:
    """Whether the template has no quadratic terms, or only ones whose coefficients are zero in these scenarios."""
    terms = (view.template.quadratic, view.template.profit_quadratic)
    return not any(len(each.row) and view.data.at(each.value).any() for each in terms)


class OnePlan:
    """profit[s] = constant[s] + (shared + table[s] @ exposure) @ x, without ever forming the matrix of all costs."""

    def __init__(self, view: View, method: str) -> None:
        if not view.is_one_plan or not is_linear(view):
            raise UnsupportedError(
                f"the method {method} needs a linear program in which every decision is made ahead, "
                "as under Spot(decide='ahead') with certain wind and load"
            )
        self.view, self.method = view, method
        self.weight = view.risk.weight if view.risk else 0.0
        self.stamped = stamp(replace(view, risk=None))
        neutral, terms = self.stamped.problem, view.template.profit_linear
        self.problem = replace(
            neutral, cost=(1 - self.weight) * neutral.cost, offset=(1 - self.weight) * neutral.offset
        )
        """The constraints, with the mean's part of the objective."""
        place = self.stamped.columns.index([0], terms.columns[0])[0]
        spread = sp.csr_array(
            (np.ones(len(place)), (np.arange(len(place)), place)), shape=(len(place), len(neutral.cost))
        )
        by_feature = sp.csr_array(terms.value.T @ spread)
        self.shared, self.exposure = view.data.shared @ by_feature, by_feature[view.data.varying]
        self.table, self.constant = view.data.table, view.data.at(view.template.profit_constant)[:, 0]

    def profit(self, x: Array) -> Array:
        return self.constant + self.shared @ x + self.table @ (self.exposure @ x)

    def slope(self, weights: Array) -> Array:
        """The gradient of a weighted sum of profits."""
        used = np.flatnonzero(weights)
        return weights.sum() * self.shared + (weights[used] @ self.table[used]) @ self.exposure

    def outcome(self, answer: Answer) -> Outcome:
        return replace(Outcome.of(self.stamped, answer), method=self.method)


def cutting_planes(view: View, options: Options) -> Outcome:
    """CVaR is the least of the mean profits of all tails, so the current tail gives an exact cut (Kuenzi-Bay and Mayer)."""
    plan = OnePlan(view, "cutting_planes")
    if options.solver not in ("auto", "highs"):
        raise UnsupportedError(f"cutting planes run on HiGHS, not on {options.solver}")

    def oracle(x: Array) -> Cuts:
        profit = plan.profit(x)
        tail = plan.weight * view.risk.tail(profit, view.probability) if view.risk else np.zeros(len(view))
        return Cuts(np.array([tail @ profit]), plan.slope(tail)[None, :])

    start = run(plan.stamped.problem, replace(options, solver="highs")).x
    best = maximise(plan.problem, oracle, 1, start, options, step=0.3)
    slack = max(best.bound - view.measure(plan.profit(best.x)), 0.0)
    return plan.outcome(Answer(best.x, best.duals, "highs", slack, binaries=best.binaries))
