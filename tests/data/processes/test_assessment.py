import numpy as np
import pandas as pd
import pytest

from forebay.data import AutoregressiveLoad, CalendarFactors, fit_report

TIMES = pd.date_range("2019-01-01", "2020-01-01", freq="h", tz="Europe/London", inclusive="left")
TRUTH = AutoregressiveLoad(CalendarFactors((100.0,) * 24), 0.6, 8.0, fitted_until=TIMES[-24 * 40])
HISTORY = pd.Series(TRUTH.sample(TIMES, 1, seed=2)[0], TIMES, name="load").mask(np.arange(len(TIMES)) % 97 == 5)


def test_the_true_model_matches_closed_forms_and_covers_as_promised():
    report = fit_report(TRUTH, HISTORY, seed=0)
    rows, seen = report.statistics.loc["load"], HISTORY[: -24 * 40]
    assert rows.loc[["mean", "std", "99% quantile"], "model"].tolist() == pytest.approx([100, 10, 123.26], rel=0.01)
    assert rows.loc["autocorrelation 2 h", "model"] == pytest.approx(0.36, abs=0.01)
    assert rows.loc["autocorrelation 1 h", "data"] == pytest.approx(seen.autocorr(1), abs=0.003)
    assert rows.loc["mean", ["data", "held_out"]].tolist() == pytest.approx([seen.mean(), HISTORY[-24 * 40 :].mean()])
    assert report.coverage["inside"].tolist() == pytest.approx([0.5, 0.8, 0.9, 0.98], abs=0.05)
    assert "40 held-out days from 2019-11-22" in report.notes[1]
    assert len(report.plot().axes) == 3


def test_an_overconfident_model_is_shown_up():
    coverage = fit_report(TRUTH.replace(noise_mw=4.0), HISTORY, seed=0).coverage
    # Half the true spread: the 90% interval reaches 0.82 true standard deviations each way.
    assert coverage.loc[("load", 0.9), "inside"] == pytest.approx(0.59, abs=0.06)


def test_days_that_the_fit_saw_never_count_as_held_out():
    report = fit_report(AutoregressiveLoad.fit(HISTORY[:1000]), HISTORY[:1000], seed=0)
    assert report.coverage.empty
    assert "held_out" not in report.statistics
    assert "coverage is not measured" in report.notes[1]
