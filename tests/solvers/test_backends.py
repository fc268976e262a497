import sys
from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases import battery, close, pyomo_optimum, random_scenarios, random_storage, seeds
from forebay.data import InfeasibleError, InputError, Scenarios, SolveError, UnboundedError, UnsupportedError
from forebay.models import CVaR, Grid, Load, Spot, Storage, TwoSettlement, Wind, deterministic, from_pyomo, two_stage
from forebay.solvers import Solution, solve, stochastic_value
from forebay.solvers.backends.convexity import is_convex
from forebay.solvers.backends.highs import Highs
from forebay.solvers.backends.problem import Problem, Products
from forebay.solvers.results.solution import outcome_of, view_of

SOLVERS = ["highs", "piqp", "ipopt", "schur"]


@given(seeds, st.sampled_from([0, 1]), st.sampled_from([0, 0.4, 1]))
def test_all_back_ends_and_plain_pyomo_agree(seed, impact, flexibility):
    random = np.random.default_rng(seed)
    slopes = impact * random.uniform(1, 2, 4), impact * random.uniform(0, 3, (3, 4))
    blocks = [random_storage(random), TwoSettlement("da", "rt", *slopes, flexibility)]
    program = two_stage(blocks, random_scenarios(random, 3, 4, 0.5))
    expected = pyomo_optimum(program.to_pyomo())
    for solver in SOLVERS:
        solution = solve(program, solver)
        assert (solution.objective, solution.local) == (close(expected), False)
        assert (solution.solver == solver) == (solver != "schur" or flexibility > 0)  # else there is nothing to split


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("mw", "price"), [(1e-3, 1), (1e3, 100), (1e4, 0.01)])
def test_units_change_nothing(solver, mw, price):
    def answer(mw, price, solver):
        data = random_scenarios(np.random.default_rng(0))
        blocks = [Storage(9 * mw, 3 * mw, charge_efficiency=0.8), TwoSettlement("da", "rt", *[price / mw] * 2, 0.5)]
        solution = solve(two_stage(blocks, data.with_series(da=data["da"] * price, rt=data["rt"] * price)), solver)
        return solution.objective / (mw * price)

    assert answer(mw, price, solver) == close(answer(1, 1, "auto"))


def test_auto_chooses_by_class_convexity_and_size():
    chosen = [
        solve(p) for p in (battery(), battery(100, 24), battery(slopes=(1, 1)), battery(slopes=(1, 1), risk=CVaR()))
    ]
    assert [(each.solver, each.local) for each in chosen] == [
        ("highs", False),
        ("piqp", False),
        ("piqp", False),
        ("piqp", False),
    ]


def test_concavity_ends_where_the_day_ahead_slope_is_a_quarter_of_the_real_time_one():
    assert not solve(battery(slopes=(0.25, 1))).local
    beyond = solve(battery(slopes=(0.24, 1)))
    assert (beyond.solver, beyond.status) == ("ipopt", "local optimum")
    assert "local" in repr(beyond)
    for solver in ("highs", "piqp"):
        with pytest.raises(UnsupportedError, match="non-convex; use solver='ipopt'"):
            solve(battery(slopes=(0.24, 1)), solver)


def test_wait_and_see_can_be_non_convex_where_the_program_is_not():
    value = stochastic_value(battery(slopes=(0.3, np.outer([3, 0, 0, 0], np.ones(5)))))
    assert value.local and not value.solution.local
    assert value.ws > value.rp >= value.eev


@given(seeds, st.floats(-1, 1))
def test_convexity_check_matches_eigenvalues(seed, shift):
    root = np.random.default_rng(seed).normal(size=(5, 4))
    matrix = root @ root.T + round(shift, 2) * np.eye(5)
    i, j = np.indices((5, 5)).reshape(2, -1)
    problem = Problem(
        *[np.zeros(5)] * 3,
        None,
        np.zeros(0),
        np.zeros(0),
        np.zeros(5, bool),
        0,
        Products.of(0 * i, i, j, matrix.ravel()),
    )
    assert is_convex(problem) == (np.linalg.eigvalsh(matrix).min() > -1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_infeasible_program_names_block_constraint_step_and_scenario(solver):
    data = Scenarios({"d": [[1, 1, 1], [1, 9, 1], [1, 1, 1]]}, names=["mild", "cold", "warm"])
    for market in (Spot(10), TwoSettlement(10, 10, flexibility=0.5)):
        with pytest.raises(
            InfeasibleError, match=r"grid\.import_limit at step 1 misses by 3 in scenario cold"
        ) as error:
            solve(two_stage([Storage(1, 1), Load("d"), Grid(5), market], data), solver)
        assert error.value.scenarios == ("cold",)
    with pytest.raises(InfeasibleError, match=r"big\.final_level at step 2 misses by 7 in every scenario"):
        solve(two_stage([Storage(10, 1, final_mwh=10, name="big"), Spot("d", "ahead")], data), solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_rare_scenario_gets_its_best_recourse_too(solver):
    def profits(chance, solver):
        data = Scenarios({"rt": [[10, 50], [10, 50], [90, 20]]}, [0.5, 0.5 - chance, chance])
        blocks = [Storage(1, 1, initial_mwh=1), TwoSettlement(0, "rt", imbalance_fee=5)]
        return solve(two_stage(blocks, data), solver).profit.to_numpy()

    assert profits(1e-11, solver) == close(profits(0.01, "highs"))


def test_an_infeasible_quadratic_program_is_named_too():
    blocks = [Storage(10, 1, final_mwh=10), TwoSettlement("p", "p", 0.1, 1)]
    with pytest.raises(InfeasibleError, match="final_level"):
        solve(deterministic(blocks, Scenarios({"p": [1, 2]})))


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unbounded_program_says_so(solver):
    m = pyo.ConcreteModel()
    m.p, m.x, m.y = pyo.Param(mutable=True), pyo.Var(), pyo.Var()
    m.link = pyo.Constraint(expr=m.y >= m.x + m.p)
    m.cost = pyo.Objective(expr=m.y)
    with pytest.raises(UnboundedError):
        solve(from_pyomo(m, {"x": 1}, {"p": [1, 2]}), solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_time_limit_raises_and_an_ample_one_changes_nothing(solver):
    with pytest.raises(SolveError, match="time limit"):
        solve(battery(50, 24), solver, time_limit=1e-9)
    assert solve(battery(), solver, time_limit=1e4).objective == close(solve(battery()).objective)


def test_a_missing_ipopt_names_the_cure(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(UnsupportedError, match="pip install cyipopt-wheels"):
        solve(battery(), "ipopt")


@pytest.mark.parametrize("options", [{"solver": "higs"}, {"method": "cuts"}, {"gap": 5}, {"time_limit": -1}])
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        solve(battery(), **options)


def test_settlement_catches_a_wrong_answer():
    good = solve(two_stage([Wind("wind"), Spot("rt")], random_scenarios(np.random.default_rng(0))))
    with pytest.raises(SolveError, match=r"fails settlement: wind\.output_mw is 1 above"):
        Solution(good.program, view_of(good), replace(outcome_of(good), x=outcome_of(good).x + 1))
    with pytest.raises(SolveError, match="differs from settlement by 5"):
        Solution(good.program, view_of(good), replace(outcome_of(good), profit=outcome_of(good).profit + 5))


def test_solvers_print_nothing(capfd):
    for solver in SOLVERS:
        solve(battery(slopes=(1, 1)), solver)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("count", "solver"), [(3, "highs"), (200, "piqp")])
def test_when_hipo_fails_only_a_small_problem_waits_for_the_active_set_method(count, solver, monkeypatch):
    program, run = battery(count, 6, slopes=(2, 3)), Highs._run

    def without_hipo(self, options):
        is_hipo = self.model.getOptionValue("solver")[1] == "hipo"
        return highspy.HighsModelStatus.kUnknown if is_hipo else run(self, options)

    monkeypatch.setattr(Highs, "_run", without_hipo)
    found = solve(program, "highs")
    assert (found.solver, found.objective) == (solver, close(solve(program, "piqp").objective))
