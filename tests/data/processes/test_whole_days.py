import numpy as np
import pandas as pd
import pytest

from forebay.data import InputError, WholeDays

ZONE = "Europe/Berlin"


def day(date, freq="h", days=1):
    return pd.date_range(date, pd.Timestamp(date) + pd.Timedelta(days=days), freq=freq, tz=ZONE, inclusive="left")


def labelled(times):
    """Each value tells its own day of the year and hour."""
    return pd.Series(100.0 * times.day_of_year + times.hour, times)


@pytest.fixture(scope="module")
def history():
    price, wind = labelled(day("2023-03-01", days=42)), -labelled(day("2023-03-01", "15min", 42))
    wind["2023-03-02 10:15"] = np.nan
    return {"price": price.tz_convert("UTC"), "wind": wind}


@pytest.fixture(scope="module")
def model(history):
    return WholeDays.fit(history, timezone=ZONE)


def test_days_with_a_gap_or_a_clock_change_are_left_out_and_counted(model):
    assert {"2023-03-02", "2023-03-26"}.isdisjoint(map(str, model.days))
    assert model.notes[1] == "40 whole days are kept; 2 have gaps or a clock change."


def test_series_share_whole_days_of_the_same_kind(model):
    scenarios = model.sample(day("2023-04-14", days=2), 500, seed=0)
    assert np.array_equal(scenarios["price"], -scenarios["wind"])
    days, hours = np.divmod(scenarios["price"].reshape(500, 2, 24), 100)
    assert (hours == np.arange(24)).all()
    assert (days == days[..., :1]).all()
    weekend = np.isin(days[..., 0] % 7, (0, 1))  # 2023 began on a Sunday
    assert (weekend == [False, True]).all()
    assert len(np.unique(days)) == 40


@pytest.mark.parametrize(("date", "hours"), [("2023-10-29", [0, 1, 2, 2, 3]), ("2024-03-31", [0, 1, 3, 4, 5])])
def test_clock_change_days_follow_the_local_clock(model, date, hours):
    scenarios = model.sample(day(date), 2, seed=0)
    assert (scenarios["price"][0, :5] % 100).tolist() == hours
    assert ("clock_change" in scenarios.notes) == (date == "2023-10-29")


def test_long_steps_are_means(model):
    assert (model.sample(day("2023-05-02", "12h"), 1, seed=0)["price"] % 100).tolist() == [[5.5, 17.5]]


def test_a_season_limits_the_days(model):
    near = model.replace(season_days=2, match_weekends=False)
    assert set(near.sample(day("2025-03-15"), 200, seed=0)["price"][:, 0] / 100) == {72, 73, 74, 75, 76}
    with pytest.raises(InputError, match="no historical day is like Friday 2025-08-15"):
        near.sample(day("2025-08-15"), 1, seed=0)


def test_series_that_cannot_be_joined_are_refused(history):
    with pytest.raises(InputError, match="no time at which all of price, later"):
        WholeDays.fit({"price": history["price"], "later": labelled(day("2024-01-01"))})
    with pytest.raises(InputError, match=r"'odd' has steps of 0\.75 h"):
        WholeDays.fit({"price": history["price"], "odd": labelled(day("2023-03-01", "45min"))})
