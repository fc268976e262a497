"""The real market files that some experiments take from `--data`."""

from pathlib import Path

from ...data import InputError

NYC_FILE = "nyiso_nyc_2010_2019_hourly.csv.gz"
NYC_ZONE = "America/New_York"
WIND_FILE = "gefcom2014_wind_zone1.csv"


def find(data: Path, name: str) -> Path | None:
    """The file of this name in the folder or, failing that, anywhere below it."""
    near = (path for path in (data / "series" / name, data / name) if path.is_file())
    return next(near, None) or min(data.rglob(name), default=None)


def required(data: Path, name: str) -> Path:
    if (found := find(data, name)) is None:
        raise InputError(f"--data {data} holds no {name}")
    return found
