import numpy as np
import pytest

from forebay.data import JumpDiffusionPrice
from forebay.models import CVaR
from forebay.runs.reproduce import moazeni


def test_the_saving_on_seasonal_prices():
    # From a separate linear program on Tables II to IV and VI. The paper's two means differ by 71,715.
    assert moazeni.seasonal_saving() == pytest.approx(71_578, abs=1)


def test_the_myopic_policy_buys_the_net_load():
    prices = JumpDiffusionPrice.preset("nyiso").sample(moazeni.WEEK, 3, seed=9)
    _, wind, load, *_ = moazeni.plant()
    assert moazeni.cost(moazeni.myopic(), prices) == pytest.approx(prices @ (load.demand_mw - wind.available_mw))


def test_risk_aversion_trades_mean_for_tail_on_the_planning_paths():
    prices = JumpDiffusionPrice.preset("nyiso").sample(moazeni.WEEK, 50, seed=9)
    averse, neutral = (moazeni.cost(moazeni.plan(prices, risk), prices) for risk in (CVaR(0.9, 1.0), None))
    assert averse.mean() > neutral.mean()
    assert np.sort(averse)[-5:].mean() < np.sort(neutral)[-5:].mean()


def test_the_report_has_the_published_tables_and_a_like_spread():
    report = moazeni.run(None, count=1000)
    table = report.tables["table_1"].set_index(["policy", "confidence"])
    assert table.loc[("risk_neutral", "90%"), "published_percent"] == pytest.approx(29.38, abs=0.01)
    assert table.loc[("risk_neutral", "90%"), "percent_above_mean"] == pytest.approx(29.38, rel=0.25)
    assert report.tables["table_7"]["published_cvar_percent"].iloc[7] == pytest.approx(9.99, abs=0.01)
    assert list(report.figures) == ["figure_5", "figure_6", "figure_7"]
