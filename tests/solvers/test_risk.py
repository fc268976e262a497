import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases import close, pyomo_optimum, random_scenarios, random_storage, random_tree, seeds
from forebay.data import InputError, Scenarios, UnsupportedError
from forebay.models import CVaR, Grid, Load, Spot, Storage, TwoSettlement, Wind, multistage, two_stage
from forebay.solvers import evaluate, frontier, solve
from forebay.solvers.methods.smoothing import smooth_excess


def program(seed, risk, count=6):
    random = np.random.default_rng(seed)
    blocks = [random_storage(random), TwoSettlement("da", "rt", flexibility=0.5)]
    return two_stage(blocks, random_scenarios(random, count), risk)


def test_a_tail_that_splits_a_scenario():
    data = Scenarios({"p": [[10], [-20], [40], [0]]}, [0.3, 0.1, 0.4, 0.2])
    solution = solve(two_stage([Wind(1, curtailable=False), Spot("p")], data, CVaR(0.6, 0.25)))
    # The worst 40% are all of -20 and 0, and a third of the scenario at 10.
    assert (solution.mean, solution.var, solution.cvar) == close((17, 10, (-2 + 0 + 1) / 0.4))
    assert solution.objective == close(0.75 * 17 - 0.25 * 2.5)


@given(seeds, st.floats(0, 0.99))
def test_cvar_matches_rockafellar_and_uryasev(seed, confidence):
    random = np.random.default_rng(seed)
    profit, probability = random.integers(-5, 5, 7) * 1.0, random.dirichlet(np.ones(7))
    best = max(level - probability @ np.maximum(level - profit, 0) / (1 - confidence) for level in profit)
    assert CVaR(confidence).cvar(profit, probability) == close(best)


@given(seeds)
def test_weight_zero_is_risk_neutral(seed):
    assert solve(program(seed, CVaR(0.9, 0))).objective == close(solve(program(seed, None)).objective)


@given(seeds)
def test_a_one_scenario_tail_is_the_worst_case(seed):
    neutral = program(seed, None)
    model = neutral.to_pyomo()
    model.worst = pyo.Var()
    model.floor = pyo.Constraint(range(6), rule=lambda m, s: m.worst <= m.scenario[s].path.objective.expr)
    model.objective.set_value(model.worst)
    solution = solve(neutral.with_risk(CVaR(1 - neutral.probability.min(), 1)))
    assert (solution.objective, solution.profit.min()) == close((pyomo_optimum(model),) * 2)


@given(seeds, st.sampled_from(["highs", "piqp"]))
def test_at_weight_one_every_scenario_still_gets_its_best_recourse(seed, solver):
    solution = solve(program(seed, CVaR(0.7, 1)), solver)
    alone = [evaluate(solution, solution.program.scenarios.select([s])).objective for s in range(6)]
    assert list(solution.profit) == close(alone)


@given(seeds)
def test_at_weight_one_a_tree_wastes_nothing_in_its_last_stage(seed):
    tree = random_tree(np.random.default_rng(seed))
    risky = multistage([Storage(9, 9), Wind("wind"), Spot("rt")], tree, CVaR(0.7, 1))
    solution = solve(risky)
    assert solution.objective == close(pyomo_optimum(risky.to_pyomo()))
    best = np.where(tree.scenarios["rt"] > 0, tree.scenarios["wind"], 0)
    assert solution["wind.output_mw"].to_numpy().ravel() == close(best.ravel(), 1e-4)


def test_a_scenario_of_no_probability_still_gets_its_best_recourse():
    data = Scenarios({"da": [10, 10], "rt": [[10, 10], [0, 100]]}, [1, 0])
    assert solve(two_stage([Storage(1, 1, wear_cost_per_mwh=1), TwoSettlement("da", "rt", 1, 0)], data)).profit[
        1
    ] == close(99, 1e-4)


def one_plan(seed, count=60, steps=8, risk=CVaR(0.8, 0.7), extra=()):  # noqa: B008
    random = np.random.default_rng(seed)
    prices = 30 + 15 * np.sin(np.arange(steps)) + 15 * random.standard_t(3, (count, steps))
    data = Scenarios({"p": prices}, random.dirichlet(np.full(count, 5.0)))
    return two_stage([random_storage(random), Load(1), Wind(2), *extra, Spot("p", "ahead")], data, risk)


@pytest.mark.parametrize("seed", range(3))
def test_the_routes_to_one_plan_agree(seed):
    problem = one_plan(seed, risk=CVaR(0.8, [0.3, 0.7, 1][seed]))
    expected = pyomo_optimum(problem.to_pyomo())
    for method in ("extensive", "cutting_planes", "smoothing", "augmented_lagrangian"):
        solution = solve(problem, method=method)
        assert (solution.objective, solution.method) == (close(expected, 2e-6), method)
        assert solution.bound >= expected - 1e-6


@given(seeds)
def test_cutting_planes_match_the_linear_program_with_a_one_way_line(seed):
    problem = one_plan(seed, 12, 4, extra=[Grid(4, 0.8)])
    assert solve(problem, method="cutting_planes").objective == close(solve(problem).objective, 3e-6)


@given(seeds)
def test_cuts_on_single_paths_finish_what_cuts_on_the_tail_leave(monkeypatch, seed):
    monkeypatch.setattr("forebay.solvers.methods.one_plan._TAIL_ROUNDS", 1)
    problem = one_plan(seed, 400, 6, CVaR(0.6, 0.9))
    solution = solve(problem, method="cutting_planes")
    assert (solution.objective, solution.bound) == close((solve(problem).objective,) * 2)


def test_auto_takes_cutting_planes_for_many_paths_only():
    assert [solve(one_plan(0, count)).method for count in (60, 2000)] == ["extensive", "cutting_planes"]
    with pytest.raises(UnsupportedError, match="every decision is made ahead"):
        solve(program(0, CVaR()), method="cutting_planes")


def test_smoothing_meets_the_corner_it_rounds():
    assert list(smooth_excess(np.array([-3, -2, 0, 2, 3.0]), 2)) == [0, 0, 0.5, 2, 3]


def test_the_frontier_trades_mean_for_cvar():
    curve = frontier(program(4, None, 20), confidence=0.8)
    table = curve.table
    assert (table["mean"].diff().dropna() <= 1e-6).all() and (table["cvar"].diff().dropna() >= -1e-6).all()
    assert table["cvar"][1] > table["cvar"][0] + 1
    assert table["objective"][0.5] == close(solve(program(4, CVaR(0.8, 0.5), 20)).objective)
    assert list(curve.plot().axes[0].lines[0].get_xdata()) == list(table["cvar"])


@pytest.mark.parametrize("fields", [{"confidence": 95}, {"confidence": 1}, {"weight": -0.1}])
def test_bad_risk(fields):
    with pytest.raises(InputError, match=next(iter(fields))):
        CVaR(**fields)
