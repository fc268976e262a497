"""Random programs, second opinions on them that do not go through the compiler, and a study file."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import strategies as st
from pyomo.repn import generate_standard_repn
from scipy.optimize import Bounds, LinearConstraint, milp

from forebay.data import Scenarios, ScenarioTree
from forebay.models import Storage, TwoSettlement, two_stage

seeds = st.integers(0, 10**6)


def close(value, rel=1e-6):
    return pytest.approx(value, rel=rel, abs=10 * rel)


def random_scenarios(random, count=4, steps=5, step_hours=1.0):
    day_ahead = random.uniform(10, 60, steps)
    series = {
        "da": day_ahead,
        "rt": day_ahead + random.normal(0, 25, (count, steps)),
        "wind": random.uniform(0, 8, (count, steps)),
        "load": random.uniform(0, 3, (count, steps)),
    }
    return Scenarios(series, random.dirichlet(np.full(count, 3.0)), step_hours)


def random_storage(random, **fields):
    energy = random.uniform(4, 20)
    chosen = {
        "energy_mwh": energy,
        "charge_mw": random.uniform(2, 6),
        "discharge_mw": random.uniform(2, 6),
        "charge_efficiency": random.uniform(0.7, 1),
        "discharge_efficiency": random.uniform(0.7, 1),
        "min_mwh": 0.1 * energy,
        "initial_mwh": random.uniform(0.2, 1) * energy,
        "salvage_per_mwh": random.uniform(0, 20),
        "self_discharge_per_hour": random.uniform(0, 0.02),
        "wear_cost_per_mwh": random.uniform(0, 3),
    }
    return Storage(**chosen | fields)


def battery(count=4, steps=5, slopes=(0, 0), risk=None, **fields):
    blocks = [Storage(9, 3, charge_efficiency=0.8, **fields), TwoSettlement("da", "rt", *slopes, 0.5)]
    return two_stage(blocks, random_scenarios(np.random.default_rng(0), count, steps), risk)


def random_tree(random):
    """Uneven branching, stages of one or two steps, and often several nodes in the first stage."""
    steps = random.integers(1, 3, 3)
    nodes, parents = {}, [None]
    for stage, length in enumerate(steps):
        children, day_ahead = [], random.uniform(10, 60, length)
        for parent in parents:
            for chance in random.dirichlet(np.full(random.integers(1, 4 - (stage > 0)), 3.0)):
                children.append(name := f"n{len(nodes)}")
                nodes[name] = {
                    "parent": parent,
                    "probability": chance,
                    "da": day_ahead,
                    "rt": day_ahead + random.normal(0, 25, length),
                    "wind": random.uniform(0, 8, length),
                    "load": random.uniform(0, 3, length),
                }
        parents = children
    return ScenarioTree.from_nodes(nodes)


def pyomo_optimum(model):
    """Solve a Pyomo model with linear constraints by SciPy, or if it is quadratic, through Pyomo's own HiGHS link."""
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    if not generate_standard_repn(objective.expr).is_linear():
        pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model, options={"time_limit": 20}))
        return pyo.value(objective)
    variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    column = {id(v): j for j, v in enumerate(variables)}

    def dense(form):
        row = np.zeros(len(variables))
        np.add.at(row, [column[id(v)] for v in form.linear_vars], form.linear_coefs)
        return row

    rows, low, high = [], [], []
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        form = generate_standard_repn(constraint.body)
        assert form.is_linear()
        rows.append(dense(form))
        low.append(-np.inf if constraint.lb is None else constraint.lb - form.constant)
        high.append(np.inf if constraint.ub is None else constraint.ub - form.constant)
    rows, low, high = np.array(rows), np.array(low), np.array(high)
    bounds = Bounds(
        [-np.inf if v.lb is None else v.lb for v in variables], [np.inf if v.ub is None else v.ub for v in variables]
    )
    form, sign = generate_standard_repn(objective.expr), int(objective.sense)
    cost, integer = sign * dense(form), [v.is_integer() for v in variables]
    result = milp(
        cost,
        constraints=LinearConstraint(rows, low, high),
        bounds=bounds,
        integrality=integer,
        options={"mip_rel_gap": 1e-9},
    )
    assert result.success, result.message
    return sign * result.fun + form.constant


def battery_study(file, scenarios, zone="America/New_York", fill=False):
    """A battery in two markets, on the columns day_ahead and real_time of `file`.

    `scenarios` is the body of [scenarios], the last table, so that more keys and tables can follow.
    """
    filling = 'fill = "forward"' if fill else ""
    return f"""
timezone = "{zone}"
[series.day_ahead]
file = '{file}'
column = "day_ahead"
{filling}
[series.real_time]
file = '{file}'
column = "real_time"
{filling}
[storage]
energy_mwh = 400
power_mw = 100
charge_efficiency = 0.85
[two_settlement]
day_ahead = "day_ahead"
real_time = "real_time"
flexibility = 0.5
[scenarios]
{scenarios}
"""
