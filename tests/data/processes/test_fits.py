"""Each single-series fit recovers the parameters that its data was simulated with, and runs on real data."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime, least_squares

from forebay.data import (
    AutoregressiveLoad,
    CalendarFactors,
    Harmonics,
    InputError,
    JumpDiffusionPrice,
    SeasonalWindSpeed,
    SpikePrice,
    SquaredWindSpeed,
)
from forebay.data.processes.jump_likelihood import _misfit
from forebay.data.processes.spike_price import find_jumps

ZONE = "America/New_York"
FACTORS = JumpDiffusionPrice.preset("nyiso").factors


def simulated(process, days, freq="h"):
    """A simulated history in UTC, with one value in fifty missing."""
    times = pd.date_range("2015-01-01", pd.Timestamp("2015-01-01") + pd.Timedelta(days=days), freq=freq, tz=ZONE)[:-1]
    values = process.sample(times, 1, seed=11)[0]
    values[np.random.default_rng(0).random(len(values)) < 0.02] = np.nan
    return pd.Series(values, times.tz_convert("UTC"))


def test_calendar_factors_are_successive_means():
    times = pd.date_range("2021-02-01", periods=28 * 24, freq="h", tz=ZONE)
    history = pd.Series(times.hour + 7.0 * (times.day_of_week == 2), times)
    factors, notes = CalendarFactors.fit(history)
    assert factors.hour == pytest.approx(np.arange(24) + 1)
    assert factors.weekday == pytest.approx([-1, -1, 6, -1, -1, -1, -1])
    assert "Jan, Mar" in notes[0]


@pytest.mark.parametrize(
    "truth",
    [
        JumpDiffusionPrice(FACTORS, 0.2, 5.0, -4.0, 0.08, 10.0, 40.0),
        JumpDiffusionPrice.preset("nyiso").replace(long_run_mean=-5.0),
    ],
    ids=["additive", "proportional"],
)
def test_jump_diffusion_is_recovered(truth):
    history = simulated(truth, 4 * 365)
    fitted = JumpDiffusionPrice.fit(history, timezone=ZONE, proportional=truth.proportional)
    for name, tolerance in dict(reversion_per_hour=0.1, volatility=0.05, jumps_per_hour=0.1, jump_std=0.06).items():
        assert getattr(fitted, name) == pytest.approx(getattr(truth, name), rel=tolerance), name
    assert fitted.jump_mean == pytest.approx(truth.jump_mean, abs=0.05 * truth.jump_std)
    assert "widely" not in " ".join(fitted.notes)
    year = pd.date_range("2019-01-01", periods=8760, freq="h", tz=ZONE)
    assert fitted.mean(year).mean() == pytest.approx(truth.mean(year).mean(), rel=0.03)


def test_the_likelihood_gradient_matches_finite_differences():
    random = np.random.default_rng(0)
    design, target, at = random.normal(size=(50, 2)), random.standard_t(3, 50), np.array([0.6, 0.1, -0.4, -1, 0.3, 0.5])
    numerical = approx_fprime(at, lambda x: _misfit(x, design, target)[0])
    assert _misfit(at, design, target)[1] == pytest.approx(numerical, abs=1e-5)


@pytest.mark.parametrize("freq", ["h", "30min"])
def test_load_is_recovered_per_hour_from_any_step(freq):
    truth = AutoregressiveLoad.preset("nyiso")
    history = simulated(truth, 3 * 365, freq)
    fitted = AutoregressiveLoad.fit(history, timezone=ZONE)
    assert fitted.persistence == pytest.approx(0.97, abs=0.005)
    assert fitted.noise_mw == pytest.approx(138.08, rel=0.02)
    assert np.diff(fitted.factors.hour) == pytest.approx(np.diff(truth.factors.hour), abs=25)
    assert fitted.fitted_until == pd.Timestamp("2017-12-31", tz=ZONE)
    assert f"{history.isna().sum():,} more with gaps" in fitted.notes[0]


def test_squared_wind_is_recovered_unless_calms_hide_the_sign():
    fitted = SquaredWindSpeed.fit(simulated(SquaredWindSpeed(3.0, 0.9, 0.35), 730))
    assert (fitted.root_mean, fitted.persistence, fitted.noise) == pytest.approx((3, 0.9, 0.35), rel=0.03)
    assert len(fitted.notes) == 1
    assert "overstates root_mean" in SquaredWindSpeed.fit(simulated(SquaredWindSpeed.preset("nyiso"), 100)).notes[1]


def test_seasonal_wind_is_recovered_and_solves_the_nonlinear_regression():
    season = Harmonics(9.0, yearly=1.5, yearly_shift=-500, daily=0.8, daily_shift=7.0, first_year=2015, timezone=ZONE)
    history = simulated(SeasonalWindSpeed(season, 0.64, 1.5), 730)
    fitted = SeasonalWindSpeed.fit(history, timezone=ZONE)
    names = ("level", "yearly", "yearly_shift", "daily", "daily_shift")
    ours = [*(getattr(fitted.season, name) for name in names), fitted.persistence]
    assert ours == pytest.approx([9, 1.5, -500, 0.8, 7, 0.64], rel=0.12)
    assert fitted.noise_ms == pytest.approx(1.5, rel=0.02)

    def errors(x):
        deviation = history.to_numpy() - season.replace(**dict(zip(names, x, strict=False))).at(history.index, 1.0)
        return np.nan_to_num(deviation[1:] - x[5] * deviation[:-1])

    assert ours == pytest.approx(least_squares(errors, [9, 1.5, -500, 0.8, 7, 0.64], x_scale="jac").x, rel=1e-3)


def test_spike_price_is_recovered():
    season = Harmonics(75.0, -5.0, 6.0, 900.0, 18.0, 7.5, 0.0004, first_year=2015)
    truth = SpikePrice(season, 0.19, 17.0, 0.05, (-200.0, 150.0, 600.0), (0.3, 0.6, 0.1))
    history = simulated(truth, 4 * 365)
    fitted = SpikePrice.fit(history, timezone=ZONE)
    assert (fitted.reversion, fitted.volatility, fitted.jump_probability) == pytest.approx((0.19, 17, 0.05), rel=0.08)
    times = history.index.tz_convert(ZONE)
    assert np.abs(fitted.seasonal(times) - truth.seasonal(times)).mean() < 1.5
    rates = fitted.jump_probability * np.array(fitted.jump_shares)
    near = [rates[np.abs(np.array(fitted.jump_sizes) - size) < 70].sum() for size in truth.jump_sizes]
    assert near == pytest.approx([0.015, 0.03, 0.005], rel=0.15)
    # The thesis's procedure also counts the fall after a spike.
    assert SpikePrice.fit(history, timezone=ZONE, jumps="published").jump_probability > 1.5 * 0.05


def test_jumps_are_outliers_in_level_or_in_change():
    price = 50 + 20 * np.sin(np.arange(500) / 10)
    price[100:102] = 400, 410  # the second is no great change, but is an outlier
    price[300:] += 25  # no outlier, but a great change
    assert np.flatnonzero(find_jumps(price)).tolist() == [100, 101, 102, 300]


def test_a_short_history_gets_no_trend_or_yearly_cycle():
    fitted = SpikePrice.fit(simulated(SpikePrice.preset("nyc"), 60))
    assert (fitted.season.trend, fitted.season.yearly) == (0, 0)
    assert "no yearly cycle" in " ".join(fitted.notes)


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        (AutoregressiveLoad, lambda h: h.tz_localize(None), "no zone"),
        (AutoregressiveLoad, lambda h: h.to_numpy(), "pandas Series"),
        (AutoregressiveLoad, lambda h: h.iloc[:100], "needs at least 14"),
        (AutoregressiveLoad, lambda h: h * np.nan, "no values"),
        (AutoregressiveLoad, lambda h: pd.concat([h, h.iloc[5:6]]), "two values at 2015-01-01 10:00"),
        (AutoregressiveLoad, lambda h: pd.concat([h, h.iloc[5:6].shift(freq="7min")]), "10:07.* lies between"),
        (AutoregressiveLoad, lambda h: h.iloc[::2], "no value at 00:00, 02:00"),
        (JumpDiffusionPrice, lambda h: h * 0 + 3, "does not vary"),
        (SpikePrice, lambda h: h * 0 + 3, "does not vary"),
        (SpikePrice, lambda h: h.mask(h.index == h.index[1], np.inf), "infinite at 2015-01-01 06:00"),
        (SeasonalWindSpeed, lambda h: -h, "negative wind speed"),
    ],
)
def test_unusable_histories_are_refused(kind, change, message):
    with pytest.raises(InputError, match=message):
        kind.fit(change(simulated(AutoregressiveLoad.preset("nyiso"), 30)))


@pytest.fixture(scope="module")
def city(real_data):
    table = pd.read_csv(real_data / "series" / "nyiso_nyc_2010_2019_hourly.csv.gz", index_col=0, nrows=2 * 8760)
    return table.set_axis(pd.to_datetime(table.index).tz_convert(ZONE))


@pytest.mark.parametrize(
    ("kind", "column"),
    [
        (JumpDiffusionPrice, "real_time"),
        (SpikePrice, "real_time"),
        (AutoregressiveLoad, "load_mw"),
        (SquaredWindSpeed, "wind_speed_ms"),
        (SeasonalWindSpeed, "wind_speed_ms"),
    ],
)
def test_real_fits_keep_the_mean_and_spread(city, kind, column):
    paths = kind.fit(city[column]).sample(city.index, 5, seed=0)
    assert paths.mean() == pytest.approx(city[column].mean(), rel=0.06)
    assert paths.std() == pytest.approx(city[column].std(), rel=0.25)


def test_a_real_proportional_fit_keeps_the_mean(city):
    fitted = JumpDiffusionPrice.fit(city["real_time"], proportional=True)
    assert fitted.mean(city.index).mean() == pytest.approx(city["real_time"].mean(), rel=0.01)
    assert "moves from prices below" in fitted.notes[1]
    assert "far more widely" in fitted.notes[2]


def test_real_load_is_near_the_published_fit(city):
    # The paper fitted 2007 to 2011; these are its last two years.
    fitted, published = AutoregressiveLoad.fit(city["load_mw"]), AutoregressiveLoad.preset("nyiso")
    assert (fitted.persistence, fitted.noise_mw) == pytest.approx((0.97, 138.08), rel=0.06)
    assert np.corrcoef(fitted.factors.hour, published.factors.hour)[0, 1] > 0.95
