import numpy as np
import pandas as pd
import pytest

from forebay.data import AutoregressiveLoad, InputError, JumpDiffusionPrice, SeasonalWindSpeed
from forebay.runs.study.fitted import Fitted

ZONE = "America/New_York"
GRID = pd.date_range("2019-01-01", "2019-05-01", freq="h", tz=ZONE, inclusive="left")
DAY = pd.date_range("2019-04-20", periods=24, freq="h", tz=ZONE)
SOURCES = {
    "price": JumpDiffusionPrice.preset("nyiso"),
    "load": AutoregressiveLoad.preset("nyiso"),
    "wind": SeasonalWindSpeed.preset("nyc"),
}
HISTORY = {
    name: pd.Series(process.sample(GRID, 1, seed=len(name) + ord(name[0]))[0], GRID.tz_convert("UTC"))
    for name, process in SOURCES.items()
}
REGRESSION = {"day_ahead": "price", "real_time": "rt", "load_mw": "load", "temp_c": "wind"}
HISTORY["rt"] = 2 * HISTORY["price"]


def sample(table, name="load", history=HISTORY, folder=None):
    return Fitted.from_table(table, f"[fit.{name}]").sample(name, history, DAY, 5, 0, folder)


@pytest.mark.parametrize(
    ("table", "shapes"),
    [
        ({"model": "autoregressive_load"}, {"load": (5, 24)}),
        ({"model": "autoregressive_load", "preset": "nyiso"}, {"load": (5, 24)}),
        ({"model": "spike_price", "series": "price", "jumps": "published"}, {"load": (5, 24)}),
        ({"model": "whole_days", "series": ["price", "wind"]}, {"price": (5, 24), "wind": (5, 24)}),
        (
            {"model": "price_regression", "series": REGRESSION, "days": 22},
            {"price": (24,), "rt": (5, 24), "price_slope": (24,), "rt_slope": (24,), "load": (5, 24), "wind": (5, 24)},
        ),
    ],
)
def test_nothing_from_the_study_day_on_is_read(table, shapes):
    changed = {name: series.mask(series.index >= DAY[0], 7.0) for name, series in HISTORY.items()}
    (first, notes), (second, _) = sample(table), sample(table, history=changed)
    assert {name: values.shape for name, values in first.items()} == shapes
    assert all(np.array_equal(first[name], second[name]) for name in first)
    assert notes[0].startswith("fit.load: ")


@pytest.mark.parametrize(
    ("window", "expected"),
    [
        ({}, "2019-01-01 to 2019-04-19"),
        ({"days": 20}, "480 steps from 2019-03-31 to 2019-04-19"),
        ({"days": 20, "end": "2019-02-20"}, "2019-02-01 to 2019-02-20"),
        ({"start": "2019-04-01"}, "2019-04-01 to 2019-04-19"),
    ],
)
def test_the_window(window, expected):
    assert expected in sample({"model": "autoregressive_load", **window})[1][0]


def test_paths_go_on_from_the_evening_before():
    raised = {"load": HISTORY["load"] + 1000}
    first, second = (
        sample({"model": "autoregressive_load", "preset": "nyiso"}, history=h)[0] for h in (HISTORY, raised)
    )
    assert (second["load"] - first["load"])[0] == pytest.approx(1000 * 0.97 ** np.arange(1, 25))


def test_two_tables_do_not_share_their_shocks():
    first, second = (sample({"model": "squared_wind_speed", "preset": "nyiso"}, name)[0][name] for name in "ab")
    assert not np.allclose(first, second)


def test_a_saved_model_that_saw_the_day_is_flagged(tmp_path):
    AutoregressiveLoad.fit(HISTORY["load"], timezone=ZONE).save(tmp_path / "load.json")
    assert "reaches into the study's own time" in sample({"file": "load.json"}, folder=tmp_path)[1][-1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "needs a model"),
        ({"model": "spike"}, "did you mean 'spike_price'"),
        ({"model": "spike_price", "preset": "x"}, "no preset 'x'"),
        ({"model": "spike_price", "preset": "nyc", "days": 9}, "days steers a fit"),
        ({"model": "spike_price", "proportional": True}, "proportional does not apply"),
        ({"model": "spike_price", "series": "prices"}, "no series 'prices'; did you mean 'price'"),
        ({"model": "spike_price", "series": ["price"]}, "must be one name"),
        ({"model": "spike_price", "series": 3}, "must be the name of a series"),
        ({"model": "spike_price", "end": "2019-04-20"}, "must be before the study's day"),
        ({"model": "spike_price", "start": "2019-04-25"}, "no values from 2019-04-25 before 2019-04-20"),
        ({"model": "spike_price", "days": 3}, "needs at least 14"),
        ({"model": "whole_days"}, "must list the series"),
        ({"model": "price_regression", "series": {"load": "load"}}, "did you mean 'load_mw'"),
    ],
)
def test_faults_name_the_table(table, message):
    with pytest.raises(InputError, match=rf"^\[fit\.load\]: .*{message}"):
        sample(table)
