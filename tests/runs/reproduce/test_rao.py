import pytest

from forebay.data import InputError
from forebay.runs.reproduce import rao


@pytest.fixture(autouse=True)
def short(monkeypatch):
    monkeypatch.setattr(rao, "DAYS", 6)
    monkeypatch.setattr(rao, "CONTRACTS_MW", (17, 50, 83))


def test_the_clairvoyant_leads_and_storage_pays(monkeypatch):
    monkeypatch.setattr(rao, "parallel_map", lambda work, tasks, _: [work(task) for task in tasks])
    report = rao.run(None, (0, 300), count=4, iterations=1)
    table = report.tables["profit"]
    assert (table.idxmax(axis=1) == "clairvoyant").all()
    assert report.tables["claims"].set_index("published").loc["(a): more capacity earns more", "holds"]
    assert "Panel (c) needs real files" in report.notes[-1]


def test_the_real_panel_lines_up_with_the_files(real_data):
    import pandas as pd

    paths = rao.real(real_data).paths
    wind = pd.read_csv(real_data / "series" / rao.WIND_FILE, index_col="TIMESTAMP")["TARGETVAR"]
    price = pd.read_csv(real_data / "series" / rao.NYC_FILE, index_col="time_utc", parse_dates=True)["day_ahead"]
    assert paths["wind"][0, 0] == pytest.approx(100 * wind["20130101 1:00":"20130101 6:00"].mean())
    assert paths["price"][0, 0] == pytest.approx(price["2013-01-02 05:00":"2013-01-02 10:00"].mean())
    assert paths["buy"][0, 4] == pytest.approx(2 * paths["price"][0, 0])


def test_a_folder_without_the_files_is_refused(tmp_path):
    with pytest.raises(InputError, match=rao.WIND_FILE):
        rao.run(tmp_path, count=1)
