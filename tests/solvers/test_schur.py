import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from cases import battery, close, pyomo_optimum, random_scenarios, random_storage, random_tree, seeds
from forebay.data import Scenarios, UnsupportedError
from forebay.models import (
    CVaR,
    Grid,
    Load,
    Reserve,
    Spot,
    Storage,
    TwoSettlement,
    Wind,
    from_pyomo,
    multistage,
    two_stage,
)
from forebay.solvers import solve, stochastic_value, workers
from forebay.solvers.backends import clean
from forebay.solvers.native import kernel
from forebay.solvers.schur import newton, search, split, suitability
from forebay.solvers.schur.elimination import Elimination
from forebay.solvers.schur.first_stage import FirstStage
from textbook import farmer, incomplete_recourse


@given(seeds)
def test_factors_and_complement_match_dense_algebra(seed):
    random = np.random.default_rng(seed)
    is_row, lanes = random.random(9) < 0.4, 3
    kind = np.append(is_row, [False] * 4)
    first, second = np.nonzero(np.tril(random.random((13, 13)) < 0.5, -1) & (kind[:, None] != kind))
    values, diagonal = random.normal(size=(len(first), lanes)), random.uniform(1, 2, (9, lanes))
    diagonal[is_row] *= -1
    dense = np.zeros((lanes, 13, 13))
    dense[:, first, second] = dense[:, second, first] = values.T
    dense[:, range(9), range(9)] = diagonal.T

    plan = Elimination(is_row, first, second)
    factor, shares = plan.empty_factor(lanes), random.uniform(size=lanes)
    half = plan.factorise(values[plan.entry_order], shares, diagonal[plan.order], 1e-9, factor)
    own, links = dense[:, plan.order][:, :, plan.order], dense[:, plan.order][:, :, 9 + plan.links]
    assert half == pytest.approx(np.tril(np.tensordot(shares, links.mT @ np.linalg.solve(own, links), 1)))
    side = random.normal(size=(9, lanes))
    assert pytest.approx(np.linalg.solve(own, side.T[:, :, None])[:, :, 0]) == plan.solve(factor, side.copy()).T


@given(seeds, st.integers(0, 11))
def test_the_first_stage_is_solved_as_by_dense_algebra(seed, count):
    random = np.random.default_rng(seed)
    is_row = random.permutation(18) < 7
    links = np.sort(random.permutation(np.flatnonzero(~is_row))[:count])
    half = random.normal(size=(18, 18)) * (random.random((18, 18)) < 0.3) * np.outer(is_row, ~is_row)
    diagonal, root = np.where(is_row, -1, 1) * random.uniform(1, 2, 18), random.normal(size=(count, count))
    whole, side = half + half.T + np.diag(diagonal), random.normal(size=(18, 1))
    whole[np.ix_(links, links)] += root @ root.T

    stage = FirstStage(sp.csr_array(half + half.T), is_row, links)
    stage.factorise(diagonal[:, None], [np.tril(-root @ root.T)], 1e-9)
    assert stage.solve(side) == pytest.approx(np.linalg.solve(whole, side))


@settings(max_examples=12)
@given(seeds, st.sampled_from([None, CVaR(0.7, 0.5), CVaR(0.8, 1)]), st.sampled_from([0, 0.4]))
def test_the_proved_gap_holds_plain_pyomos_optimum(seed, risk, flexibility):
    random = np.random.default_rng(seed)
    data = random_scenarios(random, 11, 4)
    calm = data.with_series(wind=np.maximum(data["wind"] - 3, 0))  # bounds that meet in some scenarios only
    market = TwoSettlement("da", "rt", flexibility=flexibility, imbalance_fee=3)
    program = two_stage([random_storage(random), Wind("wind"), Load("load"), Grid(6), market], calm, risk)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(split, "BATCH_NODES", 0)
        patch.setattr(split, "FEWEST_LANES", 4)
        found = solve(program, "schur")
    expected = pyomo_optimum(program.to_pyomo())
    assert (found.solver, found.objective) == ("schur", close(expected, 1e-7))
    assert found.bound >= expected - 1e-9 * abs(expected)


@settings(max_examples=8)
@given(seeds, st.booleans(), st.sampled_from([None, CVaR(0.7, 0.5)]))
def test_products_of_several_steps_are_merged_and_still_certified(seed, symmetric, risk):
    random = np.random.default_rng(seed)
    prices = {"up_price": random.uniform(0, 30, 6), "down_price": random.uniform(0, 30, 6)}
    reserve = Reserve(**prices, up_deployment=0.1, max_up_mw=1, period_hours=3, symmetric=symmetric)
    blocks = [Storage(10, 3, initial_mwh=5), reserve, TwoSettlement("da", "rt", flexibility=0.5)]
    program = two_stage(blocks, random_scenarios(random, 5, 6), risk)
    found = solve(program, "schur")
    assert (found.solver, found.objective) == ("schur", close(pyomo_optimum(program.to_pyomo()), 1e-7))


def test_textbook_answers():
    value = stochastic_value(farmer(), "schur")
    assert (value.solution.solver, value.rp, value.vss) == ("schur", close(-108390), close(1150, 1e-5))
    assert list(value.solution["acres"]) == close([170, 80, 250], 1e-5)
    assert solve(farmer(CVaR(0.8, 5 / 6)), "schur").mean == close(-103313.33)
    assert solve(incomplete_recourse(), "schur").objective == close(36.4)


def test_prices_and_plans_match_piqp_where_they_are_unique():
    ours, theirs = (solve(battery(5, 6, slopes=(2, 3), initial_mwh=4), solver) for solver in ("schur", "piqp"))
    assert ours.schedule["position_mw"].to_numpy() == pytest.approx(theirs.schedule["position_mw"], abs=1e-4)
    assert ours.marginal_value.to_numpy() == pytest.approx(theirs.marginal_value.to_numpy(), abs=1e-3)


def transport(seed, probability, risk=None):
    """Trucks are placed ahead and then moved. The balances are degenerate, and their sum is a redundant equation."""
    random, towns = np.random.default_rng(seed), range(4)
    distance, m = random.integers(1, 4, (4, 4)) * (1 - np.eye(4)), pyo.ConcreteModel()
    m.share = pyo.Param(towns, mutable=True)
    m.placed, m.moved = pyo.Var(towns, bounds=(0, None)), pyo.Var(towns, towns, bounds=(0, None))
    m.fleet = pyo.Constraint(expr=sum(m.placed.values()) == 12)
    m.leave = pyo.Constraint(towns, rule=lambda m, i: sum(m.moved[i, :]) == m.placed[i])
    m.arrive = pyo.Constraint(towns, rule=lambda m, j: sum(m.moved[:, j]) == m.share[j])
    m.cost = pyo.Objective(expr=sum(float(distance[pair]) * m.moved[pair] for pair in m.moved))
    shares = random.multinomial(12, [0.6, 0.3, 0.1, 0], len(probability))
    return from_pyomo(m, {"placed": 1}, {"share": shares}, probability=probability / probability.sum(), risk=risk)


@settings(max_examples=8)
@given(seeds, st.sampled_from([None, CVaR(0.9, 0.5)]), st.sampled_from([1, 1e-13]))
def test_degenerate_programs_with_very_unequal_probabilities(seed, risk, least):
    program = transport(seed, np.geomspace(1, least, 20), risk)
    found = solve(program, "schur")
    assert (found.solver, found.objective) == ("schur", close(solve(program, "highs").objective, 2e-6))


@settings(max_examples=8)
@given(seeds)
def test_scenarios_that_share_nothing_are_solved_side_by_side(seed):
    random = np.random.default_rng(seed)
    data = random_scenarios(random, 9, 4)
    calm = data.with_series(wind=np.maximum(data["wind"] - 3, 0))
    program = two_stage([random_storage(random), Wind("wind"), Grid(6), Spot("rt")], calm)
    ours, theirs = solve(program, "schur"), solve(program, "highs")
    assert ours.solver == "schur"
    assert ours.profit.to_numpy() == pytest.approx(theirs.profit.to_numpy(), rel=1e-6, abs=1e-4)


def test_values_and_a_large_clean_answer_match_simplex(monkeypatch):
    program = battery(40, 6)
    expected = stochastic_value(program, "highs")
    monkeypatch.setattr(clean, "_FEW_COLUMNS", 0)
    found = stochastic_value(program, "schur")
    assert list(found.to_series()) == close(list(expected.to_series()), 1e-6)
    assert found.solution.dispatch.to_numpy() == pytest.approx(expected.solution.dispatch.to_numpy(), abs=1e-8)


def test_one_plan_under_cvar():
    data = random_scenarios(np.random.default_rng(1), 40)
    program = two_stage([Storage(9, 3, initial_mwh=5), Spot("rt", "ahead")], data, CVaR(0.8, 0.7))
    found = solve(program, "schur")
    assert (found.solver, found.objective) == ("schur", close(pyomo_optimum(program.to_pyomo())))


def test_a_trace_of_flow_the_wrong_way_costs_no_second_solve(monkeypatch):
    data, calls, whole = random_scenarios(np.random.default_rng(1), 60), [], search.solve
    data = data.with_series(rt=abs(data["rt"]) + 10, da=abs(data["rt"]).mean(axis=0) + 20, wind=10 * data["wind"])
    blocks = [Storage(400, 100), Wind("wind"), Grid(500, efficiency=0.95), TwoSettlement("da", "rt", flexibility=0.5)]
    program = two_stage(blocks, data)
    monkeypatch.setattr(search, "solve", lambda *arguments: calls.append(1) or whole(*arguments))
    assert solve(program, "schur").objective == close(solve(program, "highs").objective)
    assert len(calls) == 1


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(split, "BATCH_NODES", 0)
    found = []
    for cores in (1, 3):
        with workers(cores=cores):
            found.append(solve(battery(400, 6), "schur").profit)
    assert found[0].equals(found[1])


def test_iterations_hardly_grow_with_the_scenarios(monkeypatch):
    counts, factorise = [], newton.Newton.factorise
    monkeypatch.setattr(newton.Newton, "factorise", lambda *given: counts.append(counts.pop() + 1) or factorise(*given))
    for count in (50, 5000):
        counts.append(0)
        solve(battery(count, 6), "schur")
    assert counts[1] <= 2 * counts[0]


def test_auto_takes_it_for_many_scenarios_and_falls_back_if_it_stalls(monkeypatch):
    assert solve(battery(300, 6)).solver == "piqp"
    monkeypatch.setattr(suitability, "FEWEST_ENTRIES", 1000)
    found = solve(battery(300, 6))
    assert (found.solver, found.method) == ("schur", "extensive")
    monkeypatch.setattr(search, "_MOST_ITERATIONS", 3)
    again = solve(battery(300, 6))
    assert (again.solver, again.objective) == ("piqp", close(found.objective))
    by_name = solve(battery(300, 6), "schur")
    assert (by_name.solver, by_name.objective) == ("piqp", close(found.objective))
    assert "schur stalled" in by_name.reason


def test_other_classes_are_refused_with_the_reason():
    burning = two_stage(
        [Storage(1, 1, charge_efficiency=0.5, initial_mwh=1, simultaneous=False), TwoSettlement("p", "p", 0, 0, 0.5)],
        Scenarios({"p": [-9, -9], "other": [[1, 1], [2, 2]]}),
    )
    for program, reason in (
        (multistage([Storage(1, 1), Spot("rt")], random_tree(np.random.default_rng(0))), "branches more than once"),
        (farmer(domain=pyo.NonNegativeIntegers), "integer variables"),
        (battery(3, 6, slopes=(0.1, 1)), "not convex"),
        (burning, "need binaries"),
    ):
        with pytest.raises(UnsupportedError, match=f"schur cannot take this program, as .*{reason}"):
            solve(program, "schur")


def test_a_kernel_compiles_where_no_cache_can_be_written():
    assert kernel(eval("lambda x: x + 1"))(1) == 2  # with no file, Numba finds no place for a cache either
