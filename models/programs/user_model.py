"""Give a user's own Pyomo model scenarios and stages."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import identify_mutable_parameters, identify_variables

from ...data import InputError, UnsupportedError
from ...data.description import Array, Indices, finite_array, whole_number
from ...data.errors import suggest
from ...data.scenarios.nodes import first_stage_known, number_nodes
from ...data.scenarios.scenario_set import probabilities
from ..risk import CVaR
from .path import PathModel
from .program import Program

_PASSIVE = (pyo.Var, pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.Suffix, pyo.BuildAction)
_TAKEN = (*_PASSIVE, pyo.BuildCheck, pyo.Block, pyo.Constraint, pyo.Objective, pyo.Piecewise)


def from_pyomo(
    model: Any,
    stages: Mapping[str, int],
    uncertain: Mapping[str, Any],
    probability: Any = None,
    nodes: Any = None,
    risk: CVaR | None = None,
) -> Program:
    """A stochastic program from a linear, mixed-integer or quadratic model, which is copied and left unchanged.

    `stages` maps variable names ("x" or "x[0]") to a stage counted from 1; the rest are in the last stage.
    `uncertain` maps the names of mutable Params to arrays of shape (S,) or (S, n), in index order.
    `nodes` is an (S, stages) array of node labels; without it there are two stages. The model's sense is kept.
    """
    model = _copy(model)
    if not isinstance(uncertain, Mapping) or not uncertain:
        raise InputError("uncertain must map the name of at least one mutable Param to its values by scenario")
    path = PathModel(model, {name: _params(model, name) for name in uncertain})
    if len({id(p) for params in path.inputs.values() for p in params}) < sum(map(len, path.inputs.values())):
        raise InputError("uncertain names a Param twice: once whole and once by its index")
    values, count = _values(path, uncertain)
    numbers = _two_stages(count) if nodes is None else number_nodes(nodes, count)
    last = numbers.shape[1]
    path.moments = _moments(model, stages, last, nodes is None)
    weights = probabilities(probability, count)
    if last > 2 and weights.min() == 0:
        raise InputError(f"scenario {weights.argmin()} has probability 0, which a tree cannot hold; leave it out")
    kind = "two_stage" if last == 2 and not numbers[:, 0].any() else "multistage"
    names = pd.RangeIndex(count, name="scenario")
    program = Program(kind, path, values, weights, names, numbers, np.arange(last), risk)
    _refuse_anticipation(program)
    return program


def with_uncertain(program: Program, uncertain: Any) -> Program:
    """A two-stage user program on other, equally likely values of the same Params."""
    if program.kind != "two_stage":
        raise UnsupportedError("new data for a multistage model need their own nodes; call from_pyomo again")
    if not isinstance(uncertain, Mapping) or uncertain.keys() != program.values.keys():
        raise InputError(f"the new data must map exactly these Params to values: {', '.join(program.values)}")
    values, count = _values(program.path, uncertain)
    names, weights = pd.RangeIndex(count, name="scenario"), probabilities(None, count)
    changed = replace(program, values=values, probability=weights, names=names, nodes=_two_stages(count))
    _refuse_anticipation(changed)
    return changed


def _two_stages(count: int) -> Indices:
    return np.column_stack([np.zeros(count, dtype=np.intp), np.arange(count)])


def _copy(model: Any) -> Any:
    if not isinstance(model, pyo.Model) or not model.is_constructed():
        raise InputError("from_pyomo takes a ConcreteModel; for an AbstractModel, pass model.create_instance()")
    for component in model.component_objects(active=True):
        if not issubclass(component.ctype, _TAKEN) or component.ctype.__name__ == "Disjunct":
            raise UnsupportedError(
                f"{component.name} is a {component.ctype.__name__}, which the compiler cannot take; "
                "restate it with linear constraints and integer variables"
            )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"the model must have one active objective, but has {len(objectives)}")
    return model.clone()


def _find(model: Any, name: Any, kind: Any, role: str) -> tuple[Any, list[Any]]:
    """A component or one element of it, and its scalar members in index order."""
    try:
        found = model.find_component(getattr(name, "name", name))
    except (KeyError, IndexError, ValueError, OSError, TypeError):
        found = None
    if isinstance(found, int | float):  # an element of an immutable Param
        found = model.find_component(name.partition("[")[0])
    if found is None or found.parent_component().ctype is not kind:
        known = [component.name for component in model.component_objects(kind)]
        raise InputError(f"{role}: the model has no {kind.__name__} {name!r}; {suggest(name, known)}")
    if kind is pyo.Param and not found.parent_component().mutable:
        raise InputError(f"{role}: {name} is fixed into the model's expressions; declare it with mutable=True")
    if not found.is_indexed():
        return found, [found]
    return found, [found[index] for index in (found.index_set() if kind is pyo.Param else found)]


def _params(model: Any, name: str) -> list[Any]:
    params = _find(model, name, pyo.Param, "uncertain")[1]
    for param in params:  # the data replace these values, so a placeholder will do and no domain applies
        param.parent_component().domain = pyo.Any
        if param(exception=False) is None:
            param.set_value(1.0)
    return params


def _values(path: PathModel, uncertain: Mapping[str, Any]) -> tuple[dict[str, Array], int]:
    values = {}
    for name, params in path.inputs.items():
        array = finite_array(
            _in_index_order(uncertain[name], params), f"uncertain {name!r}", ("scenario", "row", "entry")
        )
        if array.ndim == 0 or not len(array) or array[0].size != len(params):
            wanted = "(S,)" if len(params) == 1 else f"(S, {len(params)})"
            raise InputError(f"uncertain {name!r} has shape {array.shape}, but the Param needs {wanted}")
        values[name] = array.reshape(len(array), len(params))
    if len({len(array) for array in values.values()}) > 1:
        found = ", ".join(f"{name!r} has {len(array)}" for name, array in values.items())
        raise InputError(f"the uncertain Params differ in their number of scenarios: {found}")
    return values, len(next(iter(values.values())))


def _in_index_order(values: Any, params: list[Any]) -> Any:
    """A DataFrame whose columns are the Param's indices is matched by label."""
    keys = [param.index() for param in params]
    return values[keys] if isinstance(values, pd.DataFrame) and set(values.columns) == set(keys) else values


def _moments(model: Any, stages: Mapping[str, int], last: int, implied: bool) -> Any:
    if not isinstance(stages, Mapping):
        raise InputError('stages must map variable names to stages, as in {"x": 1}')
    moments = ComponentMap((variable, last - 1) for variable in model.component_data_objects(pyo.Var))
    found = [(*_find(model, name, pyo.Var, "stages"), name, stage) for name, stage in stages.items()]
    for _, variables, name, stage in sorted(found, key=lambda each: not each[0].is_indexed()):  # "x[0]" overrides "x"
        if whole_number(stage, f"the stage of {name}") > last:
            hint = "; give nodes for more than two" if implied else ""
            raise InputError(f"{name} is in stage {stage}, but there are {last} stages{hint}")
        moments.update((variable, stage - 1) for variable in variables)
    return moments


def _refuse_anticipation(program: Program) -> None:
    """A constraint on early decisions alone must not hold data that are seen later."""
    path, stages = program.path, program.nodes.shape[1]
    known = ComponentMap()
    for name, params in path.inputs.items():
        known.update(zip(params, first_stage_known(program.values[name], program.nodes), strict=True))
    for param, stage in known.items():
        if stage == stages:
            raise InputError(f"{param.name} differs between scenarios that share a node in every stage; check nodes")

    def check(what: str, variables: Iterable[Any], expression: Any) -> None:
        latest = max((v for v in variables if v in path.moments), key=path.moments.__getitem__, default=None)
        if latest is None:
            return
        for param in identify_mutable_parameters(expression):
            if param in known and known[param] > path.moments[latest]:
                raise UnsupportedError(
                    f"{latest.name} is decided in stage {path.moments[latest] + 1}, but {what} makes it depend on "
                    f"{param.name}, which is not known until stage {known[param] + 1}; decide it later, or add a "
                    "later variable to take up the difference"
                )

    for row in path.model.component_data_objects(pyo.Constraint, active=True):
        check(f"constraint {row.name}", identify_variables(row.expr, include_fixed=False), row.expr)
    for variable in path.moments:
        for bound in (variable.lower, variable.upper) if not variable.fixed else ():
            check("its bound", [variable], bound)
