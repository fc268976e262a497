import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forebay.data import InputError, MarkovChain, Scenarios, UnsupportedError
from forebay.models import CVaR, Grid, Reserve, Spot, Storage, TwoSettlement, Wind, two_stage
from forebay.solvers import solve, value_storage
from forebay.solvers.bids import BidCurves, day_ahead_bids, real_time_bids
from forebay.solvers.bids.day_ahead import bids_from
from forebay.solvers.compiler.stamp import stamp
from forebay.solvers.compiler.view import View

BATTERY = Storage(4, 1, charge_efficiency=0.9, discharge_efficiency=0.9, initial_mwh=2, wear_cost_per_mwh=3)
MARKET = TwoSettlement("da", "rt", flexibility=0.5)


def prices(count, seed=0, steps=4):
    random = np.random.default_rng(seed)
    day_ahead = random.normal(35, 15, (count, steps))
    return Scenarios({"da": day_ahead, "rt": 35 + random.normal(0, 10, (count, steps))})


def test_curves_clear_and_export(tmp_path):
    curves = BidCurves([[10, 20, 40], []], [[-1, 0, 0, 2], [0.5]], index=pd.Index(["=a", "b"], name="hour"))
    assert curves.clear([[9.99, 0], [10, 0], [39, 0], [40, 0]]).tolist() == [[-1, 0.5], [0, 0.5], [0, 0.5], [2, 0.5]]
    assert curves.steps == 3
    curves.to_csv(tmp_path / "bids.csv")
    assert (tmp_path / "bids.csv").read_text().splitlines() == [
        "hour,from_price,to_price,net_mw",
        "'=a,,10.0,-1.0",
        "'=a,10.0,40.0,0.0",
        "'=a,40.0,,2.0",
        "b,,,0.5",
    ]


def test_bad_curves_are_refused():
    for arguments, message in (
        (([[10]], [[1, 0]]), "not monotone"),
        (([[10, 10]], [[0, 1, 2]]), "not monotone"),
        (([[10]], [[1]]), "one price fewer"),
        (([[]], [[1], [2]]), "one entry for each"),
    ):
        with pytest.raises(InputError, match=message):
            BidCurves(*arguments)
    with pytest.raises(InputError, match="TwoSettlement"):
        day_ahead_bids([BATTERY, Spot("rt")], prices(3))


def test_a_curve_buys_low_and_sells_high():
    store = Storage(2, 1, initial_mwh=1, salvage_per_mwh=30)
    scenarios = Scenarios({"da": [[10.0], [50.0]], "rt": [30.0]})
    bids = day_ahead_bids([store, TwoSettlement("da", "rt", flexibility=0)], scenarios, steps=2)
    assert (bids.curves.prices[0].tolist(), bids.curves.quantities[0].tolist()) == ([30], [-1, 1])
    assert bids.profit.tolist() == pytest.approx([50, 50])


def test_wind_curves_match_brute_force():
    random = np.random.default_rng(1)
    day_ahead, wind = np.array([10.0, 20, 30, 40, 50, 60]), random.integers(0, 5, 6)
    real_time = day_ahead + random.normal(0, 15, 6)
    scenarios = Scenarios({"da": day_ahead[:, None], "rt": real_time[:, None], "wind": wind[:, None]})
    blocks = [Wind("wind", capacity_mw=4, curtailable=False), TwoSettlement("da", "rt", imbalance_fee=6)]

    def profit(mw):
        sold = np.repeat(mw, 2)
        return np.mean(day_ahead * sold + real_time * (wind - sold) - 6 * np.abs(wind - sold))

    best = max(map(profit, itertools.combinations_with_replacement(range(5), 3)))
    assert day_ahead_bids(blocks, scenarios, steps=3).objective == pytest.approx(best)


@given(st.integers(0, 10**6), st.sampled_from([None, CVaR(0.8, 0.5)]))
def test_more_steps_lie_between_one_quantity_and_foresight(seed, risk):
    scenarios = prices(8, seed)
    fixed = solve(two_stage([BATTERY, MARKET], scenarios, risk)).objective
    values = [day_ahead_bids([BATTERY, MARKET], scenarios, steps, risk) for steps in (1, 2, 8)]
    assert fixed - 1e-5 <= values[1].objective <= values[2].objective + 1e-5
    assert [bids.curves.steps <= most for bids, most in zip(values, (1, 2, 8), strict=True)] == [True] * 3
    seen = [solve(two_stage([BATTERY, MARKET], scenarios.select(s))).objective for s in range(2)]
    assert (values[2].profit[:2] <= np.array(seen) + 1e-5).all()


def test_one_step_is_a_fixed_quantity():
    blocks = [BATTERY, MARKET.replace(flexibility=1)]
    assert day_ahead_bids(blocks, prices(8), 1).objective == pytest.approx(
        solve(two_stage(blocks, prices(8))).objective
    )


def test_periods_clear_as_one_and_reserve_stays_one_plan():
    scenarios = prices(12)
    bids = day_ahead_bids([BATTERY, Reserve(5, up_deployment=0.1), MARKET.replace(day_ahead_hours=2)], scenarios, 3)
    assert bids.curves.prices[0].tolist() == bids.curves.prices[1].tolist()
    assert bids.curves.quantities[0] == pytest.approx(bids.curves.quantities[1])
    assert bids.ahead["reserve.up_mw"].shape == (1, 4)


def test_rows_grow_linearly():
    programs = []

    def make(blocks, scenarios):
        programs.append(two_stage(blocks, scenarios))
        return programs[-1]

    for count in (10, 20, 40):
        bids_from(make, [BATTERY, MARKET], prices(count), 4, "auto")
    rows = [len(stamp(View.of(program)).problem.row_lower) for program in programs]
    assert rows[2] - rows[1] == 2 * (rows[1] - rows[0])


def test_real_time_bids_are_the_marginal_values():
    # One MWh can be sold at 50 later, and a second at 20.
    store = Storage(2, 1, wear_cost_per_mwh=2)
    policy = value_storage(store, [0.0, 50, 20], levels=3).policy
    curve = real_time_bids(policy, 0, {"price": 0}, 1.0)
    assert curve.quantities[0].tolist() == [-1, 0, 1]
    assert curve.prices[0] == pytest.approx([20 - 2, 50])


@given(st.integers(0, 10**6), st.floats(0, 4))
def test_real_time_bids_clear_to_the_policys_action(seed, level):
    random = np.random.default_rng(seed)
    policy = value_storage(BATTERY, MarkovChain.independent(random.normal(10, 60, 7), steps=6), levels=21).policy
    curve = real_time_bids(policy, 1, {"price": 0}, level)
    for price in random.normal(10, 80, 8):
        action = policy.act(1, {"price": price}, {"level_mwh": level})
        assert curve.clear([price])[0] == pytest.approx(action["discharge_mw"] - action["charge_mw"], abs=1e-6)
    short = real_time_bids(policy, 1, {"price": 0}, level, steps=2)
    assert short.quantities[0].tolist() == curve.quantities[0][[0, -1]].tolist()


def test_real_time_bids_refuse_what_they_cannot_price():
    with pytest.raises(UnsupportedError, match="store alone"):
        real_time_bids(value_storage(BATTERY, [1.0, 2], grid=Grid(1)).policy, 0, {"price": 1}, 1)
    with pytest.raises(InputError, match="between 0 and 4"):
        real_time_bids(value_storage(BATTERY, [1.0, 2]).policy, 0, {"price": 1}, 5)
