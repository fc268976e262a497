import numpy as np
import pandas as pd
import pytest

from forebay.data import Scenarios
from forebay.models import Grid, Spot, Storage, deterministic
from forebay.runs.backtesting import backtest
from forebay.solvers import solve
from forebay.solvers.rolling.energy_value import EnergyValue
from forebay.solvers.rolling.price_features import SpreadMemory

BATTERY = Storage(6, 1, wear_cost_per_mwh=2)


def test_a_sure_forecast_is_worth_what_the_linear_program_earns(market):
    prices = market(1)["day_ahead"]
    model = EnergyValue.fit(BATTERY, prices.iloc[:0], np.empty(0), 3.0, correct=True)
    worth = model.value_functions(prices.to_numpy(), np.asarray(prices.index.hour))[0, 0]
    rest = Scenarios({"price": np.tile(prices, 2)[1:]}, step_hours=3)
    for at in (0, 20, 40):
        program = deterministic([BATTERY.replace(initial_mwh=model.levels[at]), Spot("price")], rest)
        assert worth[at] == pytest.approx(solve(program).objective)


def test_the_correction_learns_what_the_chain_cannot_see():
    # The evening peak is missing from the forecast, and comes in runs of 20 days. The last price is no clue.
    times = pd.date_range("2020-01-01", periods=8 * 240, freq="3h", tz="UTC")
    peak = 40.0 * (times.hour == 18) * (np.arange(len(times)) // 160 % 2)
    prices = pd.Series(30 + peak + np.random.default_rng(0).normal(0, 2, len(times)), times)
    forecast, hour = np.full(len(times), 30.0), np.arange(0, 24, 3)
    model = EnergyValue.fit(BATTERY, prices, forecast, 3.0, correct=True)

    def first_mwh(day):
        worth = model.through_day(prices.to_numpy()[: 8 * day], forecast[: 8 * day + 8], hour)
        return np.diff(worth(np.full(6, 30.0)))[0] / model.levels[1]

    assert 20 < first_mwh(235) - first_mwh(215) < 45  # the truth is 40, and the chain alone says 0


def test_real_time_curves_are_cleared_at_the_price(market):
    result = backtest([BATTERY, Spot("real_time")], market(), count=5, forecast="day_ahead", strategies=["dp_bids"])
    dispatch, curves = result.dispatch("dp_bids"), result.bids("dp_bids", "real_time")
    assert curves.clear(dispatch["real_time"]) == pytest.approx(dispatch["export_mw"].to_numpy(), abs=1e-6)
    assert dispatch["export_mw"].abs().max() == pytest.approx(1)


def test_features_are_the_fading_means_that_pandas_finds():
    price, forecast = np.random.default_rng(0).normal(30, 40, (2, 60))
    price[2], forecast[3] = np.nan, np.nan
    memory, steps = SpreadMemory(forecast, 30.0, 1.0), np.arange(60)
    memory.take(0, price)
    found = memory.features(steps, np.ones((60, 2)), np.ones((60, 4)), steps % 24)

    def faded(values, kept):
        return pd.Series([0, *values]).ewm(alpha=1 - kept, adjust=False).mean().to_numpy()[1:]

    spread, level = np.nan_to_num(price - forecast), np.abs(np.nan_to_num(forecast, nan=30))
    size = (30 + faded(level - 30, 0.99)) / 2 + level / 5 + faded(np.minimum(np.abs(spread), 180), 0.95) + 3
    bounded = np.clip(spread / size, -1, 1)
    assert memory.sizes(steps) == pytest.approx(size)
    assert found[:, :3] == pytest.approx(np.column_stack([bounded, faded(bounded, 0.7), faded(bounded, 0.9)]))
    next_hours_on_earlier_days = 0.1 * bounded[27:30] + 0.09 * bounded[3:6]
    assert found[50, 12] == pytest.approx(next_hours_on_earlier_days.mean())


def test_a_bids_guess_at_the_price_leaves_no_trace():
    times = pd.date_range("2020-01-01", periods=8 * 190, freq="3h", tz="UTC")
    prices, forecast = np.random.default_rng(0).normal(30, 10, (2, len(times)))
    model = EnergyValue.fit(BATTERY, pd.Series(prices, times), forecast, 3.0, correct=True)
    day, today = (prices[:80], forecast[:88], np.arange(0, 24, 3)), prices[80:88]
    worth = model.through_day(*day)
    for step in (0, 1, 2, 5, 7):
        guessed = worth(np.append(today[:step], 99.0))
        afresh = model.through_day(*day)(today[: step + 1])
        assert guessed != pytest.approx(afresh)
        assert step % 2 or worth(today[: step + 1]) == pytest.approx(afresh, abs=1e-9)
    assert worth(today) == pytest.approx(afresh, abs=1e-9)


def test_a_lone_store_obeys_as_it_would_through_its_program(market):
    def traded(*more):
        blocks = [BATTERY.replace(self_discharge_per_hour=0.01), Spot("real_time"), *more]
        return backtest(blocks, market(), count=5, forecast="day_ahead", strategies=["dp"]).dispatch("dp")["export_mw"]

    assert traded().to_numpy() == pytest.approx(traded(Grid(100)).to_numpy(), abs=1e-6)
