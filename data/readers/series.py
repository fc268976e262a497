"""One series from a plain table with a `time_utc` column or zone-aware stamps."""

import gzip
import io
from typing import Any

import pandas as pd

from ..errors import InputError, suggest
from .options import ReadOptions
from .text import as_utf8, read_bytes


def read_series(source: Any, **options: Any) -> pd.Series:
    """Values on a regular UTC grid of interval starts, with NaN at gaps."""
    chosen = ReadOptions.from_table(options, "read_series")
    content = read_bytes(source)
    content = gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
    frame = pd.read_csv(io.BytesIO(as_utf8(content, str(source))), index_col=0, float_precision="round_trip")
    column = chosen.column or chosen.location or (frame.columns[0] if frame.shape[1] == 1 else None)
    if column not in frame:
        raise InputError(f"{source} has no column {column!r}; {suggest(column, frame.columns)}")
    times = pd.DatetimeIndex(pd.to_datetime(frame.index, utc=frame.index.name == "time_utc"))
    times = times.tz_localize(chosen.timezone, ambiguous="infer") if times.tz is None else times
    series = pd.Series(frame[column].to_numpy(float), times.tz_convert("UTC").rename("time_utc"), name=column)
    series = series.asfreq(series.index.to_series().diff().min())
    series = resample(series, chosen.step_minutes) if chosen.step_minutes else series
    gaps = series.isna()
    if chosen.fill:
        series = series.ffill() if chosen.fill == "forward" else series.interpolate(limit_area="inside")
    series.attrs["filled"] = tuple(series.index[gaps & series.notna()].strftime("%Y-%m-%dT%H:%M:%SZ"))
    return series


def resample(series: pd.Series, step_minutes: int) -> pd.Series:
    """The mean over longer steps, or each value held over shorter ones."""
    step, own = pd.Timedelta(minutes=step_minutes), series.index[1] - series.index[0]
    if step >= own:
        return series.resample(step).mean().where(series.resample(step).count() == step / own)
    index = pd.date_range(series.index[0], series.index[-1] + own - step, freq=step, name=series.index.name)
    return series.reindex(index, method="ffill")
