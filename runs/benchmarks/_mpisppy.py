"""The battery through mpi-sppy, on one process, with HiGHS through Pyomo's persistent interface."""

# pyright: reportMissingImports=false
from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.opt.lshaped import LShapedMethod
from mpisppy.utils import sputils
from mpisppy.utils.xhat_eval import Xhat_Eval

from ...data import Scenarios
from ._battery import POWER, pyomo_scenario

_SOLVER = "appsi_highs"


def _creator(scenarios: Scenarios, certain_first_costs: bool = False) -> tuple[list[str], Any]:
    def create(name: str) -> Any:
        s = int(name.removeprefix("scenario"))
        model = pyomo_scenario(scenarios["day_ahead"][s].tolist(), scenarios["real_time"][s].tolist())
        model.objective = pyo.Objective(expr=model.cost)
        plan = model.plan
        first_cost = sum(p * (plan.charge[t] - plan.discharge[t]) for t, p in enumerate(scenarios["day_ahead"][s]))
        if certain_first_costs:  # the L-shaped master takes its costs from one scenario, so deviations become variables
            model.bought = pyo.Var(steps := range(scenarios.steps))
            model.deviation = pyo.Constraint(
                steps,
                rule=lambda m, t: m.bought[t] == m.charge[t] - m.discharge[t] - plan.charge[t] + plan.discharge[t],
            )
            model.objective.set_value(
                first_cost + sum(p * model.bought[t] for t, p in enumerate(scenarios["real_time"][s]))
            )
        sputils.attach_root_node(model, first_cost, [plan.charge, plan.discharge, plan.level])
        model._mpisppy_probability = 1 / len(scenarios)
        return model

    return [f"scenario{s}" for s in range(len(scenarios))], create


def extensive_form(scenarios: Scenarios, algorithm: str) -> Any:
    form = ExtensiveForm({"solver": _SOLVER}, *_creator(scenarios), suppress_warnings=True)
    form.solve_extensive_form(solver_options={"solver": algorithm})
    return form


def other_values(scenarios: Scenarios) -> dict[str, float]:
    """EV, EEV and WS. One set of scenario models, with their solvers kept warm, serves the last two."""
    mean = extensive_form(scenarios.mean(), "simplex")
    options = {"solver_name": _SOLVER, "solver_options": {}, "verbose": False, "display_timing": False}
    evaluator = Xhat_Eval(options, *_creator(scenarios))
    evaluator.solve_loop(compute_val_at_nonant=True)
    ws = -evaluator.Eobjective()
    plan = {"ROOT": np.array([variable.value for variable in mean.ef.ref_vars.values()])}
    return {"ev": -mean.get_objective_value(), "ws": float(ws), "eev": -float(evaluator.evaluate(plan))}


def l_shaped(scenarios: Scenarios) -> float:
    names, create = _creator(scenarios, certain_first_costs=True)
    # A tight valid floor on each scenario's cost spares mpi-sppy a solve per scenario.
    floors = -2 * POWER * np.abs(scenarios["real_time"]).sum(axis=1) / len(scenarios)
    options = {
        "root_solver": _SOLVER,
        "sp_solver": "highs",  # the only name for HiGHS that the cut generator takes
        "valid_eta_lb": dict(zip(names, floors.tolist(), strict=True)),
        "max_iter": 500,
        "tol": 1e-4,
        "verbose": False,
    }
    method = LShapedMethod(options, names, create)
    method.lshaped_algorithm()
    return -float(pyo.value(method.root.obj))
