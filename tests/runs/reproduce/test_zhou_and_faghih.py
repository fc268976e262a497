import numpy as np
import pandas as pd
import pytest

from forebay.runs.reproduce import faghih, zhou_batteries, zhou_negative_prices, zhou_wind
from forebay.runs.reproduce._competitive_ratio import competitive_ratios, daily_profits


@pytest.fixture(autouse=True)
def serial(monkeypatch):
    """Spares compiling the parallel kernels."""
    monkeypatch.setattr("forebay.solvers.dp.layout._WORTH_THREADS", float("inf"))


def test_chapter_2_at_a_small_size():
    tables = zhou_wind.run(None, steps=6, levels=11).tables
    assert tables["example_2_1"]["ours"].tolist() == pytest.approx([0.2, 0.6, 0.8])
    assert (tables["percent_of_optimum"].drop(columns="published") <= 100).all(axis=None)
    values = tables["values"]
    assert values[["value_without", *zhou_wind.SOURCES]].sum(axis=1).tolist() == pytest.approx(
        values["triple_threshold"].tolist()
    )


def test_chapter_3_is_within_3_percent_of_the_thesis():
    tables = zhou_negative_prices.run(None).tables
    ours = tables["published"]["ours"].tolist()
    assert ours[:3] == pytest.approx([327_511, 66_403, 242_861], rel=0.03)
    assert ours[-1] == 0.3
    assert tables["example_3_1"]["ours"].tolist() == pytest.approx([4, 3, 2, 1.5, 1])


def test_chapter_4_over_two_days():
    tables = zhou_batteries.run(None, steps=48).tables
    assert (tables["ignoring"]["lost_pct"] >= -1e-9).all()
    assert (tables["ignoring"].query("ignored == 'fade'")["overvalued_pct"] > 0).all()
    disposal = tables["values"]["profit"] - tables["values"]["profit_after_disposal"]
    assert disposal.tolist() == pytest.approx([36_585, 13_761, 0], rel=1e-3)


def test_faghih_without_real_prices():
    report = faghih.run(None)
    bounds = report.tables["long_run_value"]
    assert bounds["policy_iteration"].tolist() == pytest.approx(bounds["closed_form"].tolist(), rel=1e-10)
    assert bounds["closed_form"][:3].tolist() == pytest.approx([25, 37.5, 45])
    assert "give --data" in report.notes[-1]


def test_daily_profits_by_hand():
    days = pd.DataFrame([[10.0, 30], [30, 10]])
    # A unit bought at 10 is sold at 30, or left over and worth the mean of 20.
    assert daily_profits(days, days).to_numpy() == pytest.approx(np.array([[20, 20], [10, 10]]))


def test_the_competitive_ratio_on_real_prices(real_data):
    table = competitive_ratios(real_data / "series" / faghih.NYC_FILE)[0].xs("N.Y.C., ours", level="market")
    assert table["all_days"].between(0.7, 1).all()
