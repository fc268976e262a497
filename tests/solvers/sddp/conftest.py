import pyomo.environ as pyo
import pytest


@pytest.fixture
def hydro():
    """The hydro-thermal problem of SDDP.jl's first tutorial: a model, its stages and its inflows."""

    def build(count=3, demand=150):
        steps, model = range(count), pyo.ConcreteModel()
        model.inflow = pyo.Param(steps, mutable=True, initialize=0)
        model.volume = pyo.Var(steps, bounds=(0, 200))
        model.hydro, model.spill, model.thermal = (pyo.Var(steps, bounds=(0, None)) for _ in range(3))
        model.water = pyo.Constraint(
            steps,
            rule=lambda m, t: m.volume[t] == (m.volume[t - 1] if t else 200) + m.inflow[t] - m.hydro[t] - m.spill[t],
        )
        model.demand = pyo.Constraint(steps, rule=lambda m, t: m.hydro[t] + m.thermal[t] == demand)
        model.cost = pyo.Objective(expr=sum(50 * (t % 3 + 1) * model.thermal[t] for t in steps))
        stages = {f"{name}[{t}]": t + 1 for name in ("volume", "hydro", "spill", "thermal") for t in steps}
        return model, stages, [{"inflow": [0, 50, 100]}] * count

    return build
