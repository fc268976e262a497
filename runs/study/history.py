"""A study's series, read and brought to one step."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from ...data import InputError, ReadOptions, read_series, resample
from ...data.clock import HOUR, midnight
from ...data.errors import naming, suggest
from ...models import Block, TwoSettlement
from .study import Study


@dataclass(frozen=True)
class History:
    series: dict[str, pd.Series]
    """On UTC grids of one step, with NaN at gaps."""
    step: pd.Timedelta
    filled: dict[str, pd.DatetimeIndex]
    """The times that `fill` supplied, at each file's own step."""
    notes: dict[str, tuple[str, ...]]
    """What the reader left out, merged or found missing in each file."""
    known: tuple[str, ...]
    """The series whose values for a day are known when it is planned."""
    spreads: dict[str, str]
    """For a series that is drawn as a spread, its base."""
    blocks: tuple[Block, ...]
    """The study's blocks, with a day-ahead period set where day-ahead prices are coarser than the step."""

    def needed(self) -> list[str]:
        """The series that the blocks name, and their bases."""
        names = [name for block in self.blocks for name in block.series_names().values() if name in self.series]
        return list(dict.fromkeys([*(self.spreads[name] for name in names if name in self.spreads), *names]))


def read_history(study: Study, day: datetime.date | None = None) -> History:
    """With a `day`, steps of several hours start at its midnight, whatever the clocks did before it."""
    native = {name: _read(study, name) for name in study.series}
    steps = {name: _step(series) for name, series in native.items()}
    step = min(steps.values(), default=HOUR)
    if study.settings.step_minutes is not None:
        step = pd.Timedelta(minutes=study.settings.step_minutes)
    series, minutes = {}, round(step / pd.Timedelta(minutes=1))
    for name, values in native.items():
        zone = study.timezone if day is None else datetime.timezone(midnight(day, study.timezone).utcoffset())
        with naming(f"[series.{name}]"):
            series[name] = values if steps[name] == step else resample(values.tz_convert(zone), minutes)
        series[name] = (series[name] * study.series[name].scale).tz_convert("UTC")
        series[name].attrs = {}
    filled = {name: pd.to_datetime(list(values.attrs.get("filled", ())), utc=True) for name, values in native.items()}

    blocks = []
    for block in study.blocks:
        if isinstance(block, TwoSettlement) and block.day_ahead_hours is None:
            period = steps.get(block.series_names().get("day_ahead", ""), step)
            block = block.replace(day_ahead_hours=period / HOUR) if period > step else block
        blocks.append(block)
    notes = {name: values.attrs["notes"] for name, values in native.items()}
    return History(series, step, filled, notes, *_roles(study, blocks), tuple(blocks))


def _read(study: Study, name: str) -> pd.Series:
    table = study.series[name]
    options = {key: value for key, value in table.given().items() if key in ReadOptions.model_fields}
    with naming(f"[series.{name}]"):
        return read_series(study.folder / table.file, **({"timezone": study.timezone} | options))


def _step(series: pd.Series) -> pd.Timedelta:
    return series.index[1] - series.index[0] if len(series) > 1 else HOUR


def _roles(study: Study, blocks: Iterable[Block]) -> tuple[tuple[str, ...], dict[str, str]]:
    """What the tables say; else what a two-settlement market implies; else the names day_ahead and real_time."""
    known, spreads = {"day_ahead"}, {"real_time": "day_ahead"}
    for block in blocks:
        names = block.series_names() if isinstance(block, TwoSettlement) else {}
        if "day_ahead" in names:
            known.add(names["day_ahead"])
            later = (names.get(field) for field in ("real_time", "real_time_buy", "real_time_sell"))
            spreads |= {name: names["day_ahead"] for name in later if name}
    for name, table in study.series.items():
        if table.known is not None:
            known = known | {name} if table.known else known - {name}
    known &= study.series.keys()
    spreads = {name: base for name, base in spreads.items() if base in known and name in study.series.keys() - known}
    for name, table in study.series.items():
        if table.spread_over is not None:
            if table.spread_over not in study.series:
                advice = suggest(table.spread_over, study.series)
                raise InputError(f"[series.{name}]: spread_over names no series of the study; {advice}")
            if table.known or table.spread_over == name or study.series[table.spread_over].known is False:
                raise InputError(f"[series.{name}]: spread_over needs another series, which is known while this is not")
            spreads[name] = table.spread_over
            known = (known - {name}) | {table.spread_over}
    return tuple(name for name in study.series if name in known), spreads
