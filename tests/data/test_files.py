import signal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from forebay.data import InputError
from forebay.data.files import atomic, write_text
from forebay.data.spreadsheet import guard, unguard


def test_ctrl_c_during_a_write_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    write_text(target := tmp_path / "result.csv", "old")
    before = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        with pytest.raises(KeyboardInterrupt), atomic(target) as scratch:
            scratch.write_text("half")
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result.csv", "old")]


def test_a_folder_that_is_a_file_is_named(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="cannot write"):
        write_text(tmp_path / "out" / "result.json", "")


@given(st.text("'=+-@\t a", max_size=4))
def test_guarded_text_is_no_formula_and_comes_back_whole(text):
    assert not guard(text).lstrip().startswith(("=", "+", "-", "@"))
    assert unguard(guard(text)) == text
