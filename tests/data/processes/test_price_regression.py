import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

from forebay.data import InputError, PriceRegression, Process, fit_report

ZONE = "America/New_York"
TIMES = pd.date_range("2012-04-10", "2012-05-20", freq="h", tz=ZONE, inclusive="left")
NEXT_DAY = pd.date_range("2012-05-20", periods=24, freq="h", tz=ZONE)


def sarima(ar, seasonal_ma, noise, random):
    season = np.r_[1, np.zeros(23), -1]
    left = np.convolve(np.convolve([1, *np.negative(ar)], [1, -1]), season)
    return lfilter(np.r_[1, np.zeros(23), seasonal_ma], left, random.normal(0, noise, len(TIMES)))


def true_slope(times):
    return 0.01 + 0.001 * times.hour.to_numpy() + 0.005 * (times.month == 5) - 0.004 * (times.day_of_week >= 5)


def true_price(times, load, temperature, shift):
    warmth = temperature - 55 / 3
    weather = 0.4 * np.maximum(-warmth, 0) + (1 + 0.1 * times.hour.to_numpy()) * np.maximum(warmth, 0)
    return (true_slope(times) + shift) * load + weather - 30 + 3 * (times.day_of_week >= 5)


@pytest.fixture(scope="module")
def history():
    """Simulated, with prices that the regression can match exactly."""
    random = np.random.default_rng(5)
    load, temperature = 5000 + sarima([0.5], -0.8, 20, random), 18 + sarima([0.3, -0.2], -0.9, 0.4, random)
    temperature -= np.median(temperature) - 18
    prices = {name: true_price(TIMES, load, temperature, s) for name, s in (("day_ahead", 0), ("real_time", -0.0125))}
    table = pd.DataFrame({**prices, "load_mw": load, "temp_c": temperature}, TIMES)
    table.iloc[300:305] = np.nan
    return table


@pytest.fixture(scope="module")
def model(history):
    return PriceRegression.fit(history)


def test_both_sarima_models_are_recovered(model):
    assert (*model.load_mw.ar, model.load_mw.seasonal_ma) == pytest.approx((0.5, -0.8), abs=0.07)
    assert (*model.temp_c.ar, model.temp_c.seasonal_ma) == pytest.approx((0.3, -0.2, -0.9), abs=0.07)
    assert (model.load_mw.noise, model.temp_c.noise) == pytest.approx((20, 0.4), rel=0.06)


def test_intercepts_and_slopes_are_recovered(model):
    scenarios = model.sample(NEXT_DAY, 20, seed=0)
    assert scenarios["day_ahead_slope"][0] == pytest.approx(true_slope(NEXT_DAY))
    assert scenarios["real_time_slope"][0] == pytest.approx(true_slope(NEXT_DAY) - 0.0125)
    assert scenarios["real_time"] == pytest.approx(
        true_price(NEXT_DAY, scenarios["load_mw"], scenarios["temp_c"], -0.0125), abs=1e-6
    )
    assert scenarios.compact("day_ahead").shape == (1, 24)
    assert "negative in 2 of 24 steps, down to -0.0015" in scenarios.notes["real_time_slope"]


def test_paths_match_the_statsmodels_forecast_after_a_gap(model, history):
    load, past = model.load_mw, history.iloc[:-6]
    reference = SARIMAX(past["load_mw"].to_numpy()[-500:] - 5000, order=(1, 1, 0), seasonal_order=(0, 1, 1, 24))
    forecast = reference.filter([*load.ar, load.seasonal_ma, load.noise**2], cov_type="none").get_forecast(30)
    paths = model.sample(NEXT_DAY, 5000, seed=0, history=past)["load_mw"]
    assert paths.mean(0) == pytest.approx(5000 + forecast.predicted_mean[6:], abs=10)
    assert paths.std(0) == pytest.approx(forecast.se_mean[6:], rel=0.04)


def test_later_history_is_never_read(model, history):
    day, changed = NEXT_DAY - pd.Timedelta(days=5), history.copy()
    changed.loc[day[0] :] += 1000
    first, second = (model.sample(day, 3, seed=1, history=each)["real_time"] for each in (history, changed))
    assert np.array_equal(first, second)


def test_other_steps_hold_or_average_the_hours(model):
    hourly = model.sample(NEXT_DAY, 2, seed=0)["real_time"]
    halves = pd.date_range(NEXT_DAY[0], periods=48, freq="30min")
    assert model.sample(halves, 2, seed=0)["real_time"] == pytest.approx(hourly.repeat(2, axis=1))
    assert model.sample(NEXT_DAY[::4], 2, seed=0)["real_time"] == pytest.approx(hourly.reshape(2, 6, 4).mean(2))


def test_the_mean_day_ahead_path_varies_less_than_one_path(model):
    def spread(process):
        return np.std([process.sample(NEXT_DAY, 1, seed=seed)["day_ahead"][0, -1] for seed in range(3)])

    assert spread(model) < 0.1 * spread(model.replace(day_ahead_path="one"))


def test_a_saved_model_is_the_same_model(model, tmp_path):
    model.save(tmp_path / "model.json")
    assert Process.load(tmp_path / "model.json") == model


def test_the_report_strings_days_together(model, history):
    sure = model.replace(load_mw=model.load_mw.replace(noise=1e-3), fitted_until=TIMES[-48], day_ahead_path="one")
    week = history.iloc[-168:]
    report = fit_report(sure, week, seed=0)
    forecasts = [sure.sample(week.index[at : at + 24], 1, seed=0, history=week)["load_mw"] for at in (72, 96)]
    means = report.statistics.loc[("load_mw", "mean"), ["data", "model"]].tolist()
    assert means == pytest.approx([week["load_mw"][72:120].mean(), np.mean(forecasts)], abs=0.1)
    assert report.coverage.index.unique("series").tolist() == ["real_time", "load_mw", "temp_c"]


def test_bad_input_is_named(model, history):
    with pytest.raises(InputError, match="no series 'temp_c'; did you mean 'temp'"):
        PriceRegression.fit(history.rename(columns={"temp_c": "temp"}))
    with pytest.raises(InputError, match="degrees Celsius"):
        PriceRegression.fit(history.assign(temp_c=history["temp_c"] * 1.8 + 32))
    with pytest.raises(InputError, match="simulating load_mw from 2012-07-19"):
        model.sample(NEXT_DAY + pd.Timedelta(days=60), 1, seed=0)
