import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases import close, pyomo_optimum, random_scenarios, random_storage, random_tree, seeds
from forebay.data import InfeasibleError, InputError, Scenarios
from forebay.models import (
    Block,
    CVaR,
    ExtraConstraint,
    Flows,
    Grid,
    Line,
    Load,
    Network,
    PowerCurve,
    Spot,
    Storage,
    TabulatedCurve,
    TwoSettlement,
    Varying,
    Wind,
    deterministic,
    multistage,
    two_stage,
)
from forebay.solvers import solve, stochastic_value


def run(blocks, **series):
    return solve(deterministic(blocks, Scenarios(series)))


def test_wind_curtails_only_below_minus_its_credit():
    solution = run([Wind(10, credit_per_mwh=20), Spot("p")], p=[5, -15, -25])
    assert list(solution.dispatch["wind.curtailed_mw"]) == [0, 0, 10]
    assert solution.objective == close(250 + 50)
    assert run([Wind(10, curtailable=False), Spot("p")], p=[5, -15]).objective == close(-100)


def test_power_curves():
    assert list(PowerCurve.preset("ge-1.5")([2, 4, 8.5, 15, 25, 25.1])) == close([0, 0.043, 0.782, 1.5, 1.5, 0])
    # Moazeni et al. give 11.62 m/s as the rated speed of this turbine.
    assert list(PowerCurve.preset("cubic-4")([11.62 / 2, 11.62, 20, 26])) == close([0.5, 4, 4, 0], 2e-3)
    farm = Wind(speed_ms="v", curve="ge-1.5", turbines=10, measured_height_m=10, hub_height_m=80, shear_exponent=1 / 3)
    assert run([farm, Spot(1)], v=[4, 5]).objective == close(6.4 + 11.81)
    assert Wind(speed_ms=1, curve={"speed_ms": [0, 2], "power_mw": [0, 4]}).curve == TabulatedCurve((0, 2), (0, 4))


def test_a_line_loses_both_ways_and_charges_fees():
    grid = Grid(limit_mw=6, efficiency=0.8, buy_fee=1, sell_fee=2)
    solution = run([Wind("w"), Load("d"), grid, Spot(10)], w=[5, 20, 0], d=[0, 0, 4])
    assert list(solution.dispatch["export_mw"]) == close([4, 6, -5])
    assert solution.objective == close(10 * 8 - 5 * 11)


@pytest.mark.parametrize("limit", [None, 50])
def test_negative_prices_do_not_make_a_line_burn_energy(limit):
    solution = run([Wind(10), Load(4), Grid(limit, 0.8), Spot("p")], p=[-100, 10])
    assert solution.objective == close(500 + 48)


def test_the_four_transaction_costs_and_wind_first():
    flows = Flows(grid_to_storage_fee=[1, 9, 9], grid_to_load_fee=2, storage_to_grid_fee=4, wind_to_grid_fee=3)
    blocks = [Storage(5, 5), Wind("w"), Load("d"), flows, Spot("p")]
    solution = run(blocks, w=[3, 0, 4], d=[1, 2, 0], p=[10, 50, 20])
    # Step 0 stores 2 of wind and 3 bought; step 1 serves 2 and sells 3; step 2 sells the wind.
    assert solution.objective == close(-3 * 11 + 3 * 46 + 4 * 17)
    assert list(solution.dispatch["flows.wind_to_load_mw"]) == close([1, 0, 0])
    paid = [Wind(3), Load(2), Flows(), Spot("p")]
    assert run(paid, p=[-10]).objective == close(0)
    assert run([*paid[:2], Flows(wind_first=False), paid[3]], p=[-10]).objective == close(20)


def triangle(limit):
    graph = nx.Graph([("a", "b"), ("b", "c"), ("a", "c", {"limit_mw": limit})])
    return [Network(graph), Spot(10, bus="a"), Spot(30, bus="b", name="dear"), Load("d", bus="c")]


@pytest.mark.parametrize("solver", ["highs", "piqp", "ipopt"])
def test_three_congested_buses_by_hand(solver):
    # Line a-c carries 2/3 of a's supply and 1/3 of b's: at its limit of 50, a gives 60 and b 30.
    # One more MW at c takes 2 more from b and 1 less from a, which costs 50.
    solution = solve(deterministic(triangle(50), Scenarios({"d": [90]}, step_hours=0.5)), solver)
    assert solution.objective == close(-0.5 * (600 + 900))
    assert solution.nodal_prices.iloc[0].to_dict() == close({"a": 10, "b": 30, "c": 50})
    flows = solution.dispatch.iloc[0]
    assert [flows[f"network.{line}_mw"] for line in ("a-b", "b-c", "a-c")] == close([10, 40, 50])


def test_flows_split_by_reactance_and_a_line_at_fault_is_named():
    lines = [Line(1, 2, reactance=1, limit_mw=30), Line(1, 2, reactance=3)]
    blocks = [Network(lines), Wind(100, bus=1), Spot("p", bus=2)]
    assert run(blocks, p=[1]).objective == close(40)
    with pytest.raises(InfeasibleError, match=r"network\.line_limit_1-2 at step 1 misses by 15"):
        run([Network(lines), Load("d", bus=1), Spot(1, bus=2)], d=[40, 60])


def test_an_island_needs_no_market_and_names_its_shortage():
    blocks = [Wind("w"), Load(2), Storage(4, 4, salvage_per_mwh=1)]
    assert run(blocks, w=[5, 0]).objective == close(1)
    with pytest.raises(InfeasibleError, match=r"supply_meets_demand at step 0 misses by 1"):
        run(blocks, w=[1, 9])


def test_one_plan_keeps_storage_fixed_while_trade_follows_the_wind():
    data = random_scenarios(np.random.default_rng(0))
    solution = solve(two_stage([Storage(9, 3), Wind("wind"), Load("load"), Spot("rt", "ahead")], data))
    spread = solution.dispatch.groupby("step").std().max()
    assert spread["storage.charge_mw"] == 0
    assert spread["export_mw"] > 1


MARKETS = [Spot("rt"), Spot("rt", "ahead"), TwoSettlement("da", "rt", flexibility=0.4, imbalance_fee=3)]


@given(seeds, st.sampled_from(MARKETS), st.booleans(), st.sampled_from([None, CVaR(0.7, 0.6)]), st.integers(0, 2))
def test_any_mix_in_any_program_matches_plain_pyomo(seed, market, networked, risk, kind):
    random = np.random.default_rng(seed)
    blocks = [random_storage(random), Wind("wind", 3), Load("load"), Flows(1, 2, 1, 0.5), Grid(7, 0.95, 1), market]
    if networked:
        buses = ["a", "b", "b", "b", "c", "c"]
        blocks = [block.replace(bus=bus) for block, bus in zip(blocks, buses, strict=True)]
        blocks.append(Network([Line("a", "b", 1, 3), Line("b", "c", 2), Line("a", "c", 1, 4)]))
    program = (deterministic, two_stage, multistage)[kind](blocks[::-1], random_tree(random), risk)
    assert solve(program).objective == close(pyomo_optimum(program.to_pyomo()), 3e-6)


class Generator(Block):
    most_mw: float
    fuel: Varying

    def build(self, block, path):
        output = path.decision("output_mw", 0, self.most_mw)
        path.constrain("ramp", lambda t: output[t] - (output[t - 1] if t else 0) <= 2)
        path.inject(output)
        path.earn("fuel", -sum(path.worth(path.input("fuel"), output)))


def test_a_users_block_composes_and_is_valued():
    data = Scenarios({"p": [[50, 50, 50], [10, 10, 10]], "gas": [20, 20, 20]})
    value = stochastic_value(two_stage([Generator(5, "gas"), Spot("p", "ahead")], data))
    assert (value.rp, value.ws) == close((110, 165))
    assert list(value.solution.schedule["generator.output_mw"]) == close([2, 4, 5])
    assert list(value.solution.profit_by_market["generator.fuel"]) == close([-220, -220])


def test_extra_constraints():
    blocks = [Storage(10, 10), Spot("p")]
    each = ExtraConstraint(lambda m, t: m.storage.discharge_mw[t] <= 3 if t == 1 else None)
    whole = ExtraConstraint(lambda m: sum(m.storage.charge_mw.values()) <= 4, each_step=False)
    assert run([*blocks, each], p=[0, 10, 1]).objective == close(37)
    assert run([*blocks, whole], p=[0, 10, 1]).objective == close(40)
    with pytest.raises(InputError, match="battery"):
        run([*blocks, ExtraConstraint(lambda m, t: m.battery.charge_mw[t] <= 1)], p=[0])


def test_new_data_reuse_the_compiled_model_only_where_it_fits():
    random = np.random.default_rng(0)
    store, market = Storage(9, 3, initial_mwh=1), TwoSettlement("da", "rt", flexibility=0.5)
    first, later = two_stage([store, market], random_scenarios(random)), random_scenarios(random, 6)
    for changed, data, reused in (
        (store.replace(initial_mwh=7), later, True),
        (store.replace(power_mw=2), later, False),
        (store, random_scenarios(random, steps=6), False),
    ):
        again = first.with_data(data, [changed, market])
        assert (again.path is first.path) == reused
        assert solve(again).objective == close(solve(two_stage([changed, market], data)).objective)


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        (lambda: [Storage(1, 1)], "no market"),
        (lambda: [Spot("rt")], "nothing to schedule"),
        (lambda: [Storage(1, 1), Spot("rt"), Spot("da")], "2 markets"),
        (lambda: [Storage(1, 1), Spot("rt"), CVaR()], "pass it as risk="),
        (lambda: [Storage(1, 1), Spot("rtt")], "spot: price: the scenarios have no series 'rtt'; did you mean 'rt'"),
        (lambda: [Storage(1, 1), Spot([1, 2])], r"price has shape \(2,\), but there are 4 scenarios of 5 steps"),
        (lambda: [Storage(1, 1), Spot([1, np.nan])], "price is NaN at step 1"),
        (lambda: [Wind("rt"), Spot("rt")], r"available_mw must be at least 0, but is -[\d.]+ at step \d, scenario \d"),
        (lambda: [Wind("wind", capacity_mw=1), Spot("rt")], "above capacity_mw"),
        (lambda: [Wind(1, turbines=5)], "turbines applies to speed_ms"),
        (lambda: [Wind(1, bus="x"), Spot("rt")], "no Network"),
        (lambda: [*triangle(5), Wind(1, bus="z")], "unknown bus 'z'"),
        (lambda: [Network(nx.Graph([(1, 2, {"limit": 5})]))], "did you mean 'limit_mw'"),
        (lambda: [Wind(1, name="x"), Load(1, name="x")], "two blocks are named 'x'"),
    ],
)
def test_senseless_plants_are_refused(blocks, message):
    with pytest.raises(InputError, match=message):
        two_stage(blocks(), random_scenarios(np.random.default_rng(0)))


def test_a_long_horizon_sums_its_constant_terms_without_recursion():
    prices = np.random.default_rng(0).normal(30, 30, 1500)
    blocks = [Load("d"), Wind("d"), Generator(0, "p"), TwoSettlement("p", "p")]
    assert run(blocks, p=prices, d=np.full(1500, 2)).objective == close(-2 * np.minimum(prices, 0).sum())


def test_a_deterministic_program_takes_the_mean_power_not_the_power_at_the_mean_speed():
    blocks = [Wind(speed_ms="speed", curve="ge-1.5", turbines=2), Spot(10)]
    program = deterministic(blocks, Scenarios({"speed": [[0], [30], [15]]}))  # calm, cut out, and rated
    assert solve(program).objective == close(10 * 3 / 3)
    assert solve(program.with_data(Scenarios({"speed": [[0], [20]]}))).objective == close(10 * 3 / 2)


def test_a_block_is_frozen_and_says_how_to_change_it():
    with pytest.raises(InputError, match=r"replace\(price=\.\.\.\)"):
        Spot(10).price = 20
