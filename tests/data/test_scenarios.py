import datetime

import dateutil.tz
import numpy as np
import pandas as pd
import pytest

from forebay.data import (
    AutoregressiveLoad,
    InputError,
    Scenarios,
    ScenarioTree,
    read_series,
    reduce_scenarios,
    scenarios_from_history,
)

ZONE = "America/New_York"


def test_arrays_frames_and_series():
    times = pd.date_range("2024-03-10", periods=3, freq="15min", tz=ZONE)
    by_time = pd.DataFrame({"low": [1, 2, 3], "high": [4, 5, 6]}, times)
    by_row = pd.DataFrame([[9, 9, 9], [7, 7, 7]], ["high", "low"])
    scenarios = Scenarios({"a": by_time, "b": by_row, "c": [0, 1, 0]}, pd.Series({"high": 0.75, "low": 0.25}))
    assert (list(scenarios.names), scenarios.step_hours) == (["low", "high"], 0.25)
    assert scenarios["b"][:, 0].tolist() == [7, 9]
    assert scenarios["c"].shape == (2, 3)
    assert Scenarios(by_time)["high"].tolist() == [[4, 5, 6]]
    assert scenarios.mean()["a"].tolist() == [[3.25, 4.25, 5.25]]


def test_later_changes_to_an_input_do_not_reach_the_scenarios():
    values = np.ones((2, 2))
    scenarios = Scenarios({"a": values})
    values[0, 0] = 5
    assert scenarios["a"][0, 0] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"rt": [[1, 2], [3, np.nan]]},), "series 'rt' is NaN at scenario 1, step 1"),
        (({"rt": np.ma.array([1, 2], mask=[0, 1], dtype=float)},), "series 'rt' is NaN at step 1"),
        (({"da": [1, 2, 3], "rt": [[1, 2]]},), "number of steps: 'da' has 3, 'rt' has 2"),
        (({"a": [[1], [2]], "b": [[1], [2], [3]]},), "number of scenarios: 'a' has 2, 'b' has 3"),
        (({"rt": [[1, 2], [3]]},), "rows of different lengths"),
        (({"rt": ["a"]},), "only numbers"),
        (({"rt": []},), "must have shape"),
        (({"rt": [[1], [2]]}, [0.5, 0.4]), "probability must sum to 1, but sums to 0.9"),
        (({"rt": [[1], [2]]}, [1.5, -0.5]), "negative"),
        (({"rt": [[1], [2]]}, [1]), "1 values for 2 scenarios"),
        (({"rt": [1]}, None, 0), "step_hours must be a number above 0"),
        (({"rt": pd.Series([1, 2], pd.date_range("2024", periods=2, freq="h"))},), "no zone"),
        (({"rt": pd.Series([1, 2], pd.date_range("2024", periods=2, freq="h", tz="UTC"))}, None, 0.5), "rise by 0.5 h"),
    ],
)
def test_bad_scenarios_get_one_clear_line(arguments, message):
    with pytest.raises(InputError, match=message) as error:
        Scenarios(*arguments)
    assert "\n" not in str(error.value)


@pytest.fixture
def history():
    """Day-ahead is the day of the year; the spread tells the day and the local hour that it came from."""
    times = pd.date_range("2019-01-01", "2019-12-31", freq="h", tz=ZONE)
    frame = pd.DataFrame(
        {"day_ahead": 1.0 * times.day_of_year, "wind": 1.0 * times.day_of_year}, times.tz_convert("UTC")
    )
    return frame.assign(real_time=frame["day_ahead"] + 100 * times.day_of_year + times.hour)


def test_history_uses_the_days_prices_and_earlier_spreads_only(history):
    scenarios = scenarios_from_history(history, "2019-02-01", 3, ZONE)
    assert list(scenarios.names) == ["2019-01-29", "2019-01-30", "2019-01-31"]
    assert scenarios["real_time"][:, 5].tolist() == [32 + 2905, 32 + 3005, 32 + 3105]
    assert scenarios["wind"][:, 5].tolist() == [29, 30, 31]
    history.loc["2019-02-01 05:00Z":, ["real_time", "wind"]] = np.nan
    assert (scenarios_from_history(history, "2019-02-01", 3, ZONE)["real_time"] == scenarios["real_time"]).all()
    assert scenarios_from_history(history, "2019-02-01", 1, ZONE, lag_days=2).names[0] == "2019-01-30"


@pytest.mark.parametrize(
    ("day", "hours"), [("2019-03-10", [0, 1, *range(3, 24)]), ("2019-11-03", [0, 1, *range(1, 24)])]
)
def test_clock_change_days_are_matched_by_the_local_hour(history, day, hours):
    scenarios = scenarios_from_history(history, day, 2, ZONE)
    assert ((scenarios["real_time"] - scenarios["day_ahead"]) % 100).tolist() == [hours, hours]


def test_days_with_gaps_are_passed_over_and_counted(history):
    history.loc["2019-02-01 00:00Z":"2019-03-08 20:00Z", "real_time"] = np.nan
    scenarios = scenarios_from_history(history, "2019-03-12", 3, ZONE)
    assert list(scenarios.names) == ["2019-01-30", "2019-03-09", "2019-03-11"]
    assert scenarios.notes["days_passed_over"] == 1 + 28 + 8 + 1
    with pytest.raises(InputError, match="count is 50, but only 32 complete days"):
        scenarios_from_history(history, "2019-03-12", 50, ZONE)


def test_a_gap_in_the_day_itself_names_the_hour(history):
    history.loc["2019-11-03 06:00Z", "day_ahead"] = np.nan
    with pytest.raises(InputError, match=r"'day_ahead' has no value for 2019-11-03 01:00 EST \(2019-11-03 06:00 UTC\)"):
        scenarios_from_history(history, "2019-11-03", 3, ZONE)


def test_a_file_keeps_a_zone_that_does_not_print_as_its_name(tmp_path):
    times = pd.date_range("2024-10-27", periods=4, freq="h", tz="dateutil/Europe/Berlin")
    Scenarios({"p": [1, 2, 3, 4]}, times=times).to_csv(tmp_path / "s.csv")
    read = Scenarios.from_csv(tmp_path / "s.csv").times
    assert (str(read.tz), [t.isoformat() for t in read]) == ("Europe/Berlin", [t.isoformat() for t in times])


@pytest.mark.parametrize(
    ("zone", "name", "utc_hour"),
    [
        ("america/new_york", ZONE, 5),
        (dateutil.tz.gettz(ZONE), ZONE, 5),
        ("UTC-5", "UTC-05:00", 5),
        ("-0300", "UTC-03:00", 3),
        (dateutil.tz.tzoffset(None, -7200), "UTC-02:00", 2),
        (datetime.UTC, "UTC", 0),
    ],
)
def test_readers_fits_and_scenarios_take_the_same_zones(history, zone, name, utc_hour):
    winter = history[:500]
    read = read_series(pd.Series([1.0, 2.0], pd.date_range("2019-01-01", periods=2, freq="h")), timezone=zone)
    assert (read.attrs["timezone"], read.index[0].hour) == (name, utc_hour)
    assert AutoregressiveLoad.fit(np.sin(winter["real_time"]), timezone=zone).factors.timezone == name
    assert scenarios_from_history(winter, "2019-01-10", 2, zone).times[0].tz_convert("UTC").hour == utc_hour


def test_a_lone_step_and_a_stage_keep_their_length(history):
    daily = history[:"2019-02-01"].tz_convert(ZONE).resample("D").mean()
    assert scenarios_from_history(daily, "2019-01-20", 2, ZONE).step_hours == 24
    assert scenarios_from_history(daily[["wind"]], "2019-01-20", 2, ZONE, known="wind").step_hours == 24
    quarters = Scenarios({"p": [[1], [2]]}, step_hours=0.25)
    assert ScenarioTree.from_stages([{"p": [3]}, quarters]).scenarios.step_hours == 0.25
    with pytest.raises(InputError, match=r"steps of 0\.25 h and of 1 h"):
        ScenarioTree.from_stages([Scenarios({"p": [3]}), quarters])


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda h: scenarios_from_history(h, None, 2, ZONE), "day must be a date"),
        (lambda h: scenarios_from_history(h["wind"], "2019-02-01", 2, ZONE), "series must be a DataFrame"),
        (lambda h: scenarios_from_history(h.assign(n="a"), "2019-02-01", 2, ZONE), "'n' must hold only numbers"),
        (lambda h: scenarios_from_history(h, "2019-02-01", 2, "Asia/Kolkata"), "check the time zone and the step"),
        (
            lambda h: scenarios_from_history(h.drop(h.index[24:2400]), "2019-02-01", 2, ZONE),
            "a gap between 2019-01-01 23:00 and 2019-04-11 01:00",
        ),
        (lambda h: Scenarios({"p": [1]}).select([3]), "positions must hold whole numbers below 1"),
        (lambda h: Scenarios({"p": [1]}, times="noon"), "times must be the starts"),
        (lambda h: reduce_scenarios(h, 2), "scenarios must be of type Scenarios, not DataFrame"),
        (lambda h: ScenarioTree.from_paths(Scenarios({"p": [1]}), 3), "branching must be a list"),
    ],
)
def test_slips_are_named(history, slip, message):
    with pytest.raises(InputError, match=message):
        slip(history)
