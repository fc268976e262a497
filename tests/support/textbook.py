"""Textbook problems as users would write them in Pyomo."""

import itertools

import numpy as np
import pyomo.environ as pyo

from forebay.models import from_pyomo

YIELDS = [(3, 3.6, 24), (2.5, 3, 20), (2, 2.4, 16)]


def farmer_model(domain=pyo.NonNegativeReals):
    m = pyo.ConcreteModel("farmer")
    m.crops = pyo.Set(initialize=["wheat", "corn", "beets"])
    m.harvest = pyo.Param(m.crops, mutable=True, initialize=0)
    m.acres = pyo.Var(m.crops, domain=domain)
    m.buy = pyo.Var(["wheat", "corn"], bounds=(0, None))
    m.sell = pyo.Var(m.crops, bounds=lambda _, crop: (0, 6000 if crop == "beets" else None))
    m.extra_beets = pyo.Var(bounds=(0, None))
    m.land = pyo.Constraint(expr=sum(m.acres.values()) <= 500)
    need = {"wheat": 200, "corn": 240}
    m.feed = pyo.Constraint(list(need), rule=lambda m, c: m.harvest[c] * m.acres[c] + m.buy[c] - m.sell[c] >= need[c])
    m.beets = pyo.Constraint(expr=m.sell["beets"] + m.extra_beets <= m.harvest["beets"] * m.acres["beets"])
    planting = 150 * m.acres["wheat"] + 230 * m.acres["corn"] + 260 * m.acres["beets"]
    sales = 170 * m.sell["wheat"] + 150 * m.sell["corn"] + 36 * m.sell["beets"] + 10 * m.extra_beets
    m.cost = pyo.Objective(expr=planting + 238 * m.buy["wheat"] + 210 * m.buy["corn"] - sales)
    return m


def farmer(risk=None, yields=YIELDS, domain=pyo.NonNegativeReals):
    return from_pyomo(farmer_model(domain), {"acres": 1}, {"harvest": yields}, risk=risk)


def financial_planning():
    m = pyo.ConcreteModel()
    m.stock_return = pyo.Param(range(3), mutable=True)
    m.bond_return = pyo.Param(range(3), mutable=True)
    m.stocks, m.bonds = pyo.Var(range(3), bounds=(0, None)), pyo.Var(range(3), bounds=(0, None))
    m.short, m.surplus = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    wealth = [55] + [m.stock_return[t] * m.stocks[t] + m.bond_return[t] * m.bonds[t] for t in range(3)]
    m.invest = pyo.Constraint(range(3), rule=lambda m, t: m.stocks[t] + m.bonds[t] == wealth[t])
    m.goal = pyo.Constraint(expr=wealth[3] + m.short - m.surplus == 80)
    m.loss = pyo.Objective(expr=4 * m.short - m.surplus)
    good = np.array(list(itertools.product([True, False], repeat=3)))
    return from_pyomo(
        m,
        {f"{name}[{t}]": t + 1 for name in ("stocks", "bonds") for t in range(3)},
        {"stock_return": np.where(good, 1.25, 1.06), "bond_return": np.where(good, 1.14, 1.12)},
        nodes=[[0, s // 4, s // 2, s] for s in range(8)],
    )


def hydro_thermal():
    m = pyo.ConcreteModel()
    m.inflow = pyo.Param(range(3), mutable=True)
    m.volume = pyo.Var(range(3), bounds=(0, 200))
    m.hydro, m.spill, m.thermal = (pyo.Var(range(3), bounds=(0, None)) for _ in range(3))
    before = [200, m.volume[0], m.volume[1]]
    m.water = pyo.Constraint(
        range(3), rule=lambda m, t: m.volume[t] == before[t] + m.inflow[t] - m.hydro[t] - m.spill[t]
    )
    m.demand = pyo.Constraint(range(3), rule=lambda m, t: m.hydro[t] + m.thermal[t] == 150)
    m.cost = pyo.Objective(expr=sum(50 * (t + 1) * m.thermal[t] for t in range(3)))
    stages = {f"{name}[{t}]": t + 1 for name in ("volume", "hydro", "spill", "thermal") for t in range(3)}
    inflows = list(itertools.product([0, 50, 100], repeat=3))
    return from_pyomo(m, stages, {"inflow": inflows}, nodes=[[s // 9, s // 3, s] for s in range(27)])


def incomplete_recourse():
    m = pyo.ConcreteModel()
    m.d = pyo.Param([1, 2], mutable=True)
    m.x, m.y = pyo.Var([1, 2], bounds=(0, None)), pyo.Var([1, 2], bounds=lambda m, i: (0.8 * m.d[i], m.d[i]))
    m.first = pyo.Constraint(expr=3 * m.y[1] + 2 * m.y[2] <= m.x[1])
    m.second = pyo.Constraint(expr=2 * m.y[1] + 5 * m.y[2] <= m.x[2])
    m.cost = pyo.Objective(expr=3 * m.x[1] + 2 * m.x[2] - 15 * m.y[1] - 12 * m.y[2])
    return from_pyomo(m, {"x": 1}, {"d": [(6, 8), (4, 4)]})
