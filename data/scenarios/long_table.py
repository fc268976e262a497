"""Scenario sets as long tables: a row for each scenario and step."""

import io

import numpy as np
import pandas as pd

from ..files import PathLike
from ..readers.text import read_text
from ..spreadsheet import write_csv
from .scenario_set import Scenarios


def from_frame(frame: pd.DataFrame, step_hours: float | None = None) -> Scenarios:
    names = frame["scenario"].unique()
    wide = frame.pivot(index="scenario", columns="step").loc[names]
    series = {}
    for name in frame.columns.drop(["scenario", "step", "probability", "time", "step_hours"], errors="ignore"):
        values = wide[name].to_numpy(float)
        series[name] = values[0] if len(names) > 1 and (values == values[0]).all() else values
    probability = wide["probability"].to_numpy(float)[:, 0] if "probability" in frame else [1 / len(names)] * len(names)
    times = pd.to_datetime(wide["time"].iloc[0].to_numpy(), utc=True) if "time" in frame else None
    step_hours = step_hours or (float(frame["step_hours"].iloc[0]) if "step_hours" in frame else None)
    return Scenarios(series, probability, step_hours, times=times, names=names)


def from_file(path: PathLike, step_hours: float | None = None) -> Scenarios:
    return from_frame(pd.read_csv(io.StringIO(read_text(path)), float_precision="round_trip"), step_hours)


def to_frame(scenarios: Scenarios) -> pd.DataFrame:
    count, steps = len(scenarios), scenarios.steps
    frame = pd.DataFrame({"scenario": scenarios.names.repeat(steps), "step": np.tile(np.arange(steps), count)})
    frame["probability"] = scenarios.probability.repeat(steps)
    if scenarios.times is not None:
        frame["time"] = scenarios.times[frame["step"].to_numpy()]
    return frame.assign(**{name: scenarios[name].ravel() for name in scenarios}, step_hours=scenarios.step_hours)


def to_file(scenarios: Scenarios, path: PathLike) -> None:
    write_csv(to_frame(scenarios), path)
