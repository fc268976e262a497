"""Simulated paths against closed forms and the papers' own equations."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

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

ZONE = "America/New_York"
FLAT = CalendarFactors((50.0,) * 24)
PRESETS = [
    kind.preset(name)
    for kind in (JumpDiffusionPrice, AutoregressiveLoad, SquaredWindSpeed, SpikePrice, SeasonalWindSpeed)
    for name in kind.presets
]
every_preset = pytest.mark.parametrize("process", PRESETS, ids=lambda process: process.kind)


def steps(count, freq="h", start="2007-01-01"):
    return pd.date_range(start, periods=count, freq=freq, tz=ZONE)


@every_preset
@pytest.mark.parametrize("freq", ["15min", "h", "12h"])
def test_paths_average_to_the_mean(process, freq):
    times = steps(12, freq)
    paths = process.sample(times, 8000, seed=1)
    assert paths.shape == (8000, 12)
    assert (np.abs(paths.mean(0) - process.mean(times)) <= 4.5 * paths.std(0) / np.sqrt(8000) + 1e-6).all()


@every_preset
def test_the_seed_decides_the_paths(process):
    first, again, other = (process.sample(steps(5), 3, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_published_factors_add_up():
    # Monday 1 January at midnight, and Sunday 8 July at 17:00 summer time.
    price, july = JumpDiffusionPrice.preset("nyiso"), steps(1, start="2007-07-08 17:00")
    assert price.sample(steps(2), 4, seed=0)[:, 0] == pytest.approx(52.92 + 2.43 + 10.29 - 5.88)
    assert price.seasonal(july) == pytest.approx(88.22 - 5.45 + 13.99)
    assert AutoregressiveLoad.preset("nyiso").seasonal(july) == pytest.approx(6974.70 - 592.24 + 1454.98)


def test_expected_load_is_equation_9():
    load, times = AutoregressiveLoad.preset("nyiso"), steps(48)
    assert load.mean(times) - load.seasonal(times) == pytest.approx(-63.63 * 0.97 ** np.arange(48))


def test_cubed_wind_speed_has_the_moment_of_equation_12():
    variance = 0.9**2 * (1 - 0.95 ** (2 * 5)) / (1 - 0.95**2)
    expected = 3**6 + 15 * 3**4 * variance + 45 * 3**2 * variance**2 + 15 * variance**3
    speed = SquaredWindSpeed.preset("nyiso").sample(steps(6), 400_000, seed=0)[:, 5]
    assert np.mean(speed**3) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("freq", "at"), [("h", 3), ("5min", 36)])
def test_jump_diffusion_moments_do_not_depend_on_the_step(freq, at):
    price = JumpDiffusionPrice(FLAT, 0.4, 3.0, 2.0, 0.5, 10.0, 8.0, initial=-6.0)
    values = price.sample(steps(at + 1, freq), 60_000, seed=3)[:, at]
    kept = np.exp(-0.4 * 3)
    assert values.mean() == pytest.approx(50 - 6 * kept + (2 + 0.5 * 10 / 0.4) * (1 - kept), abs=0.15)
    assert values.var() == pytest.approx((9 + 0.5 * (100 + 64)) / 0.8 * (1 - kept**2), rel=0.03)


def test_with_no_start_paths_begin_in_the_long_run():
    # Slow enough that the warm-up runs in several pieces.
    values = JumpDiffusionPrice(FLAT, 0.05, 3.0, 2.0, 0.1, 5.0, 4.0).sample(steps(1), 6000, seed=0)
    assert values.mean() == pytest.approx(50 + 2 + 0.1 * 5 / 0.05, abs=0.5)
    assert values.var() == pytest.approx((9 + 0.1 * 41) / 0.1, rel=0.06)


def test_seasons_follow_the_thesis_formula():
    t = np.arange(1, 73)
    off = t <= 24  # New Year's Day, a Monday
    cycles = 2.9681 * np.cos((t + 164.8868) * 2 * np.pi / 8760) - 18.3058 * np.cos((t - 4.4985) * 2 * np.pi / 24)
    assert SpikePrice.preset("nyc").seasonal(steps(72)) == pytest.approx(74.9985 - 1.3769 * off + 0.00034 * t + cycles)
    night, day, evening = SpikePrice.preset("nyc_8h").seasonal(steps(3, "8h"))
    assert night < min(day, evening) - 20


def test_a_spike_lasts_one_period_at_any_step():
    price = SpikePrice(Harmonics(0.0), 1.0, 0.0, 0.3, (100.0, -50.0), (0.75, 0.25))
    paths = price.sample(steps(8, "15min"), 20_000, seed=0)
    assert (paths[:, :4] == paths[:, :1]).all()
    assert np.mean(paths[:, 0] == 100) == pytest.approx(0.225, abs=0.01)
    assert abs(np.corrcoef(paths[:, 3], paths[:, 4])[0, 1]) < 0.03


def test_paths_go_on_from_the_last_value_before_them():
    load, times = AutoregressiveLoad(FLAT, 0.5, 1.0), steps(2, start="2007-01-01 04:00")
    history = pd.Series([0, 66, np.nan, np.nan, 999, 999], steps(6))
    assert load.mean(times, history=history) == pytest.approx([50 + 16 / 8, 50 + 16 / 16])
    price = JumpDiffusionPrice(FLAT, np.log(2), 0.0)
    assert price.sample(times, 1, seed=0, history=history)[0] == pytest.approx([52, 51])


def test_a_spike_in_the_history_is_not_carried_on():
    price = SpikePrice(Harmonics(50.0), np.log(2), 10.0, 0.1, (0.0,), (1.0,))
    history = pd.Series([58.0, 900.0], steps(2))
    assert price.mean(steps(3)[2:], history=history) == pytest.approx([52])


@given(st.integers(0, 364), st.sampled_from(["UTC", "Asia/Kolkata"]), st.sampled_from([2, 3, 8]))
def test_a_long_step_is_the_mean_of_its_hours_in_any_zone(day, zone, hours):
    factors = JumpDiffusionPrice.preset("nyiso").factors.replace(timezone=ZONE)
    load = AutoregressiveLoad(factors, 0.9, 1.0, initial=5.0)
    times = steps(48, start=pd.Timestamp("2019-01-01") + pd.Timedelta(days=day))
    assert load.mean(times[::hours].tz_convert(zone)) == pytest.approx(load.mean(times).reshape(-1, hours).mean(1))


def test_paths_are_built_in_place():
    tracemalloc.start()
    paths = JumpDiffusionPrice.preset("nyiso").sample(steps(168), 30_000, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * paths.nbytes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.sample(steps(3).tz_localize(None), 1, seed=0), "no zone"),
        (lambda p: p.sample(steps(4).delete(2), 1, seed=0), "03:00:00-05:00 follows"),
        (lambda p: p.sample(24, 1, seed=0), "DatetimeIndex"),
        (lambda p: p.sample(steps(3), 0, seed=0), "count"),
        (lambda p: p.sample(steps(3), 1, seed=None), "seed"),
        (lambda p: p.mean(steps(3), history=pd.Series(1.0, steps(3))), "no value before"),
        (lambda p: p.preset("nyx"), "did you mean 'nyc'"),
        (lambda p: p.replace(jump_sizes=(1, 2)), "2 jump_sizes but 24"),
        (lambda p: p.replace(jump_sizes=(1, 2), jump_shares=(0.5, 0.6)), "must sum to 1"),
        (lambda p: p.season.replace(timezone="Mars"), "timezone 'Mars' is not a time zone"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(SpikePrice.preset("nyc"))
