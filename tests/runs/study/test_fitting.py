"""`forebay fit`, and the models that it saves, in use."""

import pandas as pd
import pytest

from forebay.data import JumpDiffusionPrice, Process

STUDY = """
timezone = "Europe/Berlin"
[series.price]
file = "prices.csv"
[storage]
energy_mwh = 4
power_mw = 1
[spot]
price = "price"
[scenarios]
day = 2023-02-10
count = 4
seed = 3
"""


@pytest.fixture
def study(tmp_path):
    times = pd.date_range("2023-01-01", periods=24 * 45, freq="h", tz="UTC", name="time_utc")
    prices = JumpDiffusionPrice.preset("nyiso").sample(times, 1, seed=0)[0]
    pd.Series(prices, times, name="price").to_csv(tmp_path / "prices.csv")

    def write(table):
        (tmp_path / "study.toml").write_text(STUDY + table)
        return "study.toml"

    return write


def test_a_saved_model_gives_the_same_answer_as_its_fit(forebay, study, tmp_path):
    path = study('[fit.price]\nmodel = "jump_diffusion_price"')
    result = forebay("fit", path, "--json").json["fits"]["price"]
    saved = Process.load(result["file"])
    assert saved.fitted_until == pd.Timestamp("2023-02-10", tz="Europe/Berlin")
    assert result["parameters"]["volatility"] == saved.volatility
    assert [row["interval"] for row in result["coverage"]] == [0.5, 0.8, 0.9, 0.98]
    assert "9 held-out days from 2023-02-01 to 2023-02-09" in " ".join(result["notes"])
    assert (tmp_path / "out" / "price_fit.png").is_file()
    fitted = forebay("solve", path, "--json").json["objective"]
    assert forebay("solve", study('[fit.price]\nfile = "out/price.model.json"'), "--json").json["objective"] == fitted


def test_names_cannot_leave_the_folder_or_overwrite_each_other(forebay, study, tmp_path):
    tables = "".join(f'[fit."{name}"]\nmodel = "spike_price"\npreset = "nyc"\n' for name in ("../a", "A"))
    assert "no history to compare" in forebay("fit", study(tables)).out
    assert sorted(path.name for path in tmp_path.glob("out/*.model.json")) == ["a_1.model.json", "a_2.model.json"]


def test_a_study_with_nothing_to_fit_is_told_so(forebay, study):
    run = forebay("fit", study(""))
    assert run.code == 2
    assert "no [fit.NAME] table" in run.err
