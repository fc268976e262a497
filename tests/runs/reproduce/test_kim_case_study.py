import pytest

from forebay.runs.reproduce import kim_case_study


def test_without_data_it_says_what_it_needs(forebay):
    assert kim_case_study.NYC_FILE in forebay("reproduce", "kim-case-study", "--json").json["skipped"]


def test_a_folder_without_the_file_is_an_error(forebay, tmp_path):
    run = forebay("reproduce", "kim-case-study", "--data", tmp_path)
    assert run.code == 2
    assert kim_case_study.NYC_FILE in run.err


def test_vss_has_the_published_pattern_on_real_data(real_data):
    table = kim_case_study.run(real_data / "series", count=3).tables["table_2"]
    assert table["vss_percent"][0.0] == pytest.approx(0, abs=1e-4)
    assert 0 < table["vss_percent"].idxmax() < 1
    assert table["profit"].is_monotonic_decreasing
