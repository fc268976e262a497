"""The extensive form as an ordinary Pyomo model. This route shares nothing with the compiler but the path model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo

from ...data import InputError
from ...data.files import PathLike, atomic

if TYPE_CHECKING:
    from .program import Program


def scenario_model(program: "Program", scenario: int) -> tuple[Any, Any, list[list[Any]]]:
    """A copy of the path model with one scenario's data; its objective; and its free variables by stage."""
    path, copies = program.path, {}
    model = path.model.clone(copies)
    for name, params in path.inputs.items():
        values = program.values[name]
        for param, value in zip(params, values[scenario if len(values) > 1 else 0].tolist(), strict=True):
            copies[id(param)].set_value(value)
    by_stage: list[list[Any]] = [[] for _ in range(program.nodes.shape[1])]
    for variable, moment in path.moments.items():
        if not variable.fixed:
            by_stage[program.stage_of_moment[moment]].append(copies[id(variable)])
    return model, next(model.component_data_objects(pyo.Objective, active=True)), by_stage


def risk_adjusted(program: "Program", block: Any, objective: Any, threshold: Any) -> Any:
    """One scenario's term of the mean-CVaR objective, by Rockafellar and Uryasev's formula."""
    assert program.risk is not None
    sign = 1 if objective.sense == pyo.maximize else -1
    block.tail_shortfall = pyo.Var(bounds=(0, None))
    block.tail = pyo.Constraint(expr=block.tail_shortfall >= sign * (threshold - objective.expr))
    cvar = threshold - sign * block.tail_shortfall / (1 - program.risk.confidence)
    return (1 - program.risk.weight) * objective.expr + program.risk.weight * cvar


def extensive_form(program: "Program") -> Any:
    """`model.scenario[s].path` is the copy for the scenario at position s."""
    model = pyo.ConcreteModel("extensive_form")
    model.scenario = pyo.Block(range(len(program.names)))
    model.non_anticipativity = pyo.ConstraintList()
    if program.risk:
        model.value_at_risk = pyo.Var()
    first_at_node: dict[tuple[int, int], list[Any]] = {}
    terms, sense = [], None
    for s, block in model.scenario.items():
        block.path, objective, by_stage = scenario_model(program, s)
        objective.deactivate()
        for stage, variables in enumerate(by_stage):
            shared = first_at_node.setdefault((stage, program.nodes[s, stage]), variables)
            for own, first in zip(variables, shared, strict=True) if shared is not variables else ():
                model.non_anticipativity.add(own == first)
        term = risk_adjusted(program, block, objective, model.value_at_risk) if program.risk else objective.expr
        terms.append(float(program.probability[s]) * term)
        sense = objective.sense
    model.objective = pyo.Objective(expr=pyo.quicksum(terms), sense=sense)
    return model


def write(program: "Program", path: PathLike) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in (".mps", ".lp"):
        raise InputError(f"cannot export to {path}: the name must end in .mps or .lp")
    with atomic(path) as scratch:
        extensive_form(program).write(str(scratch), format=suffix[1:], io_options={"symbolic_solver_labels": True})
