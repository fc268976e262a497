"""Clock changes, gaps and resampling."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forebay.data import InputError, read_series, resample

CHANGES = [
    ("America/New_York", "2023-03-12"),
    ("America/New_York", "2023-11-05"),
    ("Europe/Berlin", "2025-03-30"),
    ("Europe/Dublin", "2025-10-26"),
    ("Australia/Adelaide", "2024-04-07"),
    ("America/Santiago", "2024-09-07"),
    ("America/Havana", "2024-11-02"),
]


def hourly(values, first="2024-01-01", freq="h", tz="UTC"):
    return pd.Series(values, pd.date_range(first, periods=len(values), freq=freq, tz=tz), dtype=float)


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("minutes", [5, 60])
@pytest.mark.parametrize("form", ["start", "end", "end before the change", "range", "newest first", "sorted"])
def test_local_stamps_come_back_as_the_instants_they_were(zone, day, minutes, form, read):
    truth = hourly(np.arange(30 * 60 // minutes), day, f"{minutes}min", zone)
    step = pd.Timedelta(minutes=minutes)
    start, end = truth.index.tz_localize(None), (truth.index + step).tz_localize(None)
    stamps = {"end": end, "end before the change": start + step, "range": start.astype(str) + " - " + end.astype(str)}
    written = truth.set_axis(stamps.get(form, start))
    written = (
        written[::-1] if form == "newest first" else written.sort_index(kind="stable") if form == "sorted" else written
    )
    series = read(written.to_csv(), timezone=zone, stamps="end" if form.startswith("end") else "start")
    assert series.index.equals(truth.index.tz_convert("UTC"))
    assert series.to_list() == truth.to_list()


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2023-03-12", range(1, 24)),
        ("2023-03-12", [1, *range(3, 25)]),
        ("2023-03-12", [1, 2, *range(4, 25)]),
        ("2023-11-05", range(1, 26)),
        ("2023-11-05", [1, 2, *range(2, 25)]),
    ],
)
def test_numbered_hours_on_the_days_of_change(day, hours, read):
    text = "date,HE,price\n" + "".join(f"{day},{hour},{k}\n" for k, hour in enumerate(hours))
    series = read(text, timezone="America/New_York")
    assert series.index[0] == pd.Timestamp(day, tz="America/New_York")
    assert series.to_list() == list(range(len(hours)))


def test_table_that_stops_inside_the_repeated_hour(read):
    series = read("time,price\n2023-11-05 00:30,1\n2023-11-05 01:00,2\n2023-11-05 01:30,3\n", timezone="US/Eastern")
    assert (str(series.index[-1]), len(series)) == ("2023-11-05 05:30:00+00:00", 3)


def test_daily_values_cover_their_local_days(read):
    series = read("date,gas\n2025-03-29,1\n2025-03-30,2\n2025-03-31,3\n", timezone="Europe/Berlin")
    assert series.value_counts().to_dict() == {1: 24, 2: 23, 3: 24}


GAPPY = "time_utc,price\n" + "".join(
    f"2024-01-01 0{h}:00,{v}\n" for h, v in [(0, ""), (1, 10), (2, "-"), (4, 40), (5, "")]
)


@pytest.mark.parametrize(
    ("fill", "values", "filled"),
    [
        (None, [np.nan, 10, np.nan, np.nan, 40, np.nan], []),
        ("forward", [np.nan, 10, 10, 10, 40, 40], [2, 3, 5]),
        ("linear", [np.nan, 10, 20, 30, 40, np.nan], [2, 3]),
    ],
)
def test_gaps_are_reported_and_filled_only_on_request(fill, values, filled, read):
    series = read(GAPPY, fill=fill)
    assert series.to_list() == pytest.approx(values, nan_ok=True)
    assert list(pd.DatetimeIndex(series.attrs["filled"])) == list(series.index[filled])
    assert "1 from 2024-01-01 00:00 UTC" in series.attrs["notes"][-1]


def test_filled_times_survive_pandas_and_follow_resampling(read):
    series = read(GAPPY, fill="forward")
    for derived in (series[1:] * 2, pd.concat([series, series.copy()]), pickle.loads(pickle.dumps(series))):
        assert derived.attrs["filled"] == series.attrs["filled"]
    assert len(resample(series, 15).attrs["filled"]) == 12
    assert read(GAPPY, fill="forward", step_minutes=120).attrs["filled"] == (
        "2024-01-01T02:00:00Z",
        "2024-01-01T04:00:00Z",
    )


def test_rows_missing_now_and_then_are_gaps_not_longer_steps():
    truth = hourly(np.arange(100), freq="15min")
    thinned = truth.drop(truth.index[[11, 13, 15, 17, 40, 41, 42]])
    assert read_series(thinned).dropna().to_list() == thinned.to_list()


@given(st.data(), st.sampled_from([5, 15, 20, 45, 60]), st.sampled_from([1, 5, 15, 25, 60, 180]), st.integers(0, 11))
def test_resampling_equals_a_mean_over_minutes(data, own, step, shift):
    values = data.draw(st.lists(st.floats(-500, 500) | st.just(np.nan), min_size=1, max_size=30))
    series = hourly(values, pd.Timestamp("2024-01-01") + pd.Timedelta(minutes=own * shift), f"{own}min")
    result = resample(series, step)
    by_minute = np.r_[[np.nan] * step, np.repeat(values, own), [np.nan] * step]
    offsets = step + (result.index - series.index[0]) // pd.Timedelta(minutes=1)
    assert result.to_list() == pytest.approx([by_minute[at : at + step].mean() for at in offsets], nan_ok=True)
    assert 0 < offsets[0] <= step and 0 <= offsets[-1] - own * len(values) < step


def test_longer_steps_start_on_the_local_hour():
    series = hourly([1, 2, 3, 4, 5, 6], "2024-01-01 09:30", "15min", "Asia/Kolkata")
    assert resample(series, 60).dropna().to_dict() == {pd.Timestamp("2024-01-01 10:00", tz="Asia/Kolkata"): 4.5}
    assert read_series(series, step_minutes=60).dropna().to_list() == [4.5]


@pytest.mark.parametrize(
    ("series", "step", "message"),
    [
        (hourly([1, 2]).tz_localize(None), 15, "zone-aware"),
        (hourly([1, 2]).iloc[[0, 0]], 15, "appears twice"),
        (hourly([1, 2]), 0.5, "whole number"),
        (
            pd.Series(1.0, pd.to_datetime(["2024-01-01 00:00", "2024-01-01 00:01", "2124-01-01 00:00"], utc=True)),
            1,
            "limit",
        ),
    ],
)
def test_resample_refuses(series, step, message):
    with pytest.raises(InputError, match=message):
        resample(series, step)
