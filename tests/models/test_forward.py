import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forebay.data import InputError, Scenarios, ScenarioTree
from forebay.models import Forward, Storage, Wind, deterministic, multistage, settle, two_stage
from forebay.solvers import solve

WIND = np.arange(5.0, 100, 10)


@given(price=st.floats(41, 140), discount=st.floats(0.97, 1), lag=st.integers(1, 3))
def test_without_a_battery_the_contract_is_the_newsvendor_quantile(price, discount, lag):
    tree = ScenarioTree.from_stages([{"wind": 0}] * lag + [{"wind": WIND}])
    solution = solve(multistage([Wind("wind"), Forward(price, 160, 40, lag, discount)], tree))
    share = (price / discount**lag - 40) / (160 - 40)
    contract = solution.decisions["forward.contract_mw"][0, 0]
    assert np.mean(contract - 1e-6 > WIND) - 1e-6 <= share <= np.mean(contract + 1e-6 >= WIND) + 1e-6


def test_cash_by_hand():
    paths = Scenarios({"wind": [10, 30, 5]}, step_hours=0.5)
    blocks = [Wind("wind", curtailable=False), Forward([50, 60, 70], 100, 20, 1, 0.5, pending_mw=4)]
    cash = settle(blocks, paths, {"forward.contract_mw": [20, 10, 0]}).profit_by_market.iloc[0]
    assert cash["forward"] == pytest.approx(0.5 * (50 * 20 + 0.5 * 60 * 10))
    assert cash["real_time"] == pytest.approx(0.5 * (20 * 6 + 0.5 * 20 * 10 - 0.25 * 100 * 5))


def test_discounting_reaches_the_other_blocks():
    storage = Storage(10, 4, initial_mwh=10, wear_cost_per_mwh=1, salvage_per_mwh=2)
    blocks = [storage, Forward(50, 500, 0, 1, discount_per_step=0.5)]
    solution = solve(deterministic(blocks, Scenarios({"any": [0, 0]})))
    assert solution.objective == pytest.approx(50 * 4 - 0.5 * 4 + 0.25 * 2 * 6)


def test_the_ramp_starts_from_the_last_pending_contract():
    blocks = [Wind(100), Forward(80, 160, 0, 2, ramp_mw=15, limit_mw=50, pending_mw=[0, 10])]
    solution = solve(deterministic(blocks, Scenarios({"any": np.zeros(6)})))
    assert solution.dispatch["contract_mw"].tolist() == pytest.approx([25, 40, 50, 50, 0, 0])
    assert solution.dispatch["due_mw"].tolist() == pytest.approx([0, 10, 25, 40, 50, 50])


def test_settlement_finds_broken_limits():
    blocks = [Wind(100, curtailable=False), Forward(80, 160, 0, 1, ramp_mw=15, limit_mw=18)]
    broken = settle(blocks, Scenarios({"any": np.zeros(3)}), {"forward.contract_mw": [20, 10, 1]}).violations
    names = ["forward.contract_mw", "forward.contract_for_after_the_horizon", "forward.ramp"]
    assert [each.split()[0] for each in broken] == names


def test_a_lag_beyond_the_horizon_leaves_only_real_time():
    blocks = [Wind(10), Forward(80, 160, 40, 5, ramp_mw=1, pending_mw=12)]
    assert solve(deterministic(blocks, Scenarios({"any": np.zeros(3)}))).objective == pytest.approx(-3 * 2 * 160)


def test_the_tree_program_agrees_with_plain_pyomo():
    tree = ScenarioTree.from_stages([{"wind": [10, 60], "price": [90, 50]}] * 4)
    program = multistage([Wind("wind"), Storage(30, 20), Forward("price", 160, 20, 2, 0.9, ramp_mw=25)], tree)
    model = program.to_pyomo()
    result = pyo.SolverFactory("highs").solve(model)
    assert pyo.check_optimal_termination(result)
    assert solve(program).objective == pytest.approx(pyo.value(next(model.component_data_objects(pyo.Objective, True))))


def test_contracts_made_ahead_are_one_plan():
    paths = Scenarios({"wind": np.c_[WIND, WIND]})
    ahead, after = (
        solve(two_stage([Wind("wind"), Forward(82, 160, 40, 1, decide=d)], paths)) for d in ("ahead", "after")
    )
    assert ahead.schedule["contract_mw"].tolist() == pytest.approx([35, 0])
    assert after.decisions["forward.contract_mw"][:, 0] == pytest.approx(WIND)


def test_arbitrage_is_judged_by_what_the_program_knows():
    tree = ScenarioTree.from_stages([{"buy": 100}, {"buy": [60, 200]}])
    blocks = [Wind(10), Forward(80, "buy", 40, 1)]
    assert solve(multistage(blocks, tree)).objective == pytest.approx(1200)
    with pytest.raises(InputError, match=r"step 0 a contract earns 80 .* only 60 to buy back.* limit_mw"):
        two_stage(blocks, tree.scenarios)
    with pytest.raises(InputError, match="only 65 to buy back"):
        multistage([Wind(10), Forward(80, "buy", 40, 1, 0.5)], tree)
    assert solve(two_stage([Wind(10), blocks[1].replace(limit_mw=20)], tree.scenarios)).objective == pytest.approx(1300)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"real_time_sell": [40, 170]}, "real_time_buy is below real_time_sell at step 1"),
        ({"lag_steps": 0}, "lag_steps must be"),
        ({"pending_mw": [1, 2]}, "pending_mw has 2 values, but lag_steps is 1"),
        ({"pending_mw": -1}, "pending_mw must be at least 0"),
        ({"discount_per_step": 99}, "discount_per_step must be a fraction"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        deterministic([Wind(10), Forward(80, 160, 40, 1).replace(**changes)], Scenarios({"any": [0, 0]}))
