import pytest

from forebay.data import read_series


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read a series from it."""

    def run(content, name="prices.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(tmp_path / name, **options)

    return run
