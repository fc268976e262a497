"""Saved processes. The files in `stored` were written by version 1 of the format, and must always load."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from forebay.data import AutoregressiveLoad, InputError, Process, SpikePrice
from forebay.data.processes.process import KINDS

STORED = Path(__file__).parent / "stored"
TIMES = pd.date_range("2020-01-06", periods=24, freq="h", tz="UTC")


@pytest.mark.parametrize("kind", KINDS)
def test_stored_files_load_and_survive_another_trip(kind, tmp_path):
    process = Process.load(STORED / f"{kind}.json")
    process.save(tmp_path / "again.json")
    again = KINDS[kind].load(tmp_path / "again.json")
    assert again == process
    first, second = (each.sample(TIMES, 2, seed=0) for each in (process, again))
    if not isinstance(first, np.ndarray):
        first, second = first["real_time"], second["real_time"]
    assert first.shape == (2, 24)
    assert np.array_equal(first, second)


def test_a_stored_preset_equals_the_preset():
    assert Process.load(STORED / "spike_price.json") == SpikePrice.preset("nyc")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=2), "format version 2"),
        (lambda d: d.update(model="garch"), "unknown model 'garch'"),
        (lambda d: d.pop("parameters"), "lacks the entry 'parameters'"),
        (lambda d: d["parameters"].update(reversion=-1), "reversion must be above 0"),
        (lambda d: None, "holds a spike_price model, not autoregressive_load"),
    ],
)
def test_faulty_files_are_named(change, message, tmp_path):
    document = json.loads((STORED / "spike_price.json").read_text())
    change(document)
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=rf"model\.json.*{message}"):
        AutoregressiveLoad.load(tmp_path / "model.json")
