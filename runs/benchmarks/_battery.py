"""The two-stage battery that the benchmarks share, written for Forebay, by hand in Pyomo, and as bare matrices."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

from ...data import Scenarios
from ...models import Program, Storage, TwoSettlement, two_stage

ENERGY, POWER, EFFICIENCY, START, FLEXIBILITY = 1000.0, 100.0, 0.75, 200.0, 0.5
STORAGE = Storage(ENERGY, POWER, charge_efficiency=EFFICIENCY, initial_mwh=START)
MARKET = TwoSettlement("day_ahead", "real_time", flexibility=FLEXIBILITY)


def program(scenarios: Scenarios) -> Program:
    return two_stage([STORAGE, MARKET], scenarios)


def pyomo_scenario(day_ahead: list[float], real_time: list[float], model: Any = None, plan: Any = None) -> Any:
    """One scenario, which minimises `cost`. If given, it is added to `model` and shares the day-ahead `plan`."""
    model, steps = pyo.ConcreteModel() if model is None else model, range(len(day_ahead))
    if plan is None:
        model.plan = plan = pyomo_storage(pyo.Block(concrete=True), steps)
    pyomo_storage(model, steps)
    room = FLEXIBILITY * POWER
    model.charge_room = pyo.Constraint(steps, rule=lambda m, t: (-room, m.charge[t] - plan.charge[t], room))
    model.discharge_room = pyo.Constraint(steps, rule=lambda m, t: (-room, m.discharge[t] - plan.discharge[t], room))
    model.cost = pyo.Expression(
        expr=pyo.quicksum(
            (day_ahead[t] - real_time[t]) * (plan.charge[t] - plan.discharge[t])
            + real_time[t] * (model.charge[t] - model.discharge[t])
            for t in steps
        )
    )
    return model


def pyomo_storage(block: Any, steps: range) -> Any:
    block.charge, block.discharge = pyo.Var(steps, bounds=(0, POWER)), pyo.Var(steps, bounds=(0, POWER))
    block.level = pyo.Var(steps, bounds=(0, ENERGY))
    block.balance = pyo.Constraint(
        steps,
        rule=lambda b, t: b.level[t] == (b.level[t - 1] if t else START) + EFFICIENCY * b.charge[t] - b.discharge[t],
    )
    return block


def matrices(scenarios: Scenarios) -> dict[str, Any]:
    """The extensive form by hand, as the arguments of PIQP's `setup`. It minimises the sum of the scenarios' costs."""
    count, steps = len(scenarios), scenarios.steps
    one, real_time = sp.eye_array(steps), scenarios["real_time"]
    balance = sp.hstack([-EFFICIENCY * one, one, one - sp.eye_array(steps, k=-1)])
    power = sp.eye_array(2 * steps, 3 * steps)
    prices = np.vstack([(scenarios["day_ahead"] - real_time).sum(axis=0), real_time])
    cost = np.hstack([prices, -prices, 0 * prices]).ravel()
    room = np.full(2 * steps * count, FLEXIBILITY * POWER)
    return {
        "P": sp.csc_matrix((len(cost), len(cost))),
        "c": cost,
        "A": sp.csc_matrix(sp.block_diag([balance] * (count + 1))),
        "b": np.tile(np.eye(steps)[0] * START, count + 1),
        "G": sp.csc_matrix(sp.hstack([sp.vstack([-power] * count), sp.block_diag([power] * count)])),
        "h_l": -room,
        "h_u": room,
        "x_l": 0 * cost,
        "x_u": np.tile(np.repeat([POWER, POWER, ENERGY], steps), count + 1),
    }
