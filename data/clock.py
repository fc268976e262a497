"""Time zones, market days and lengths of time."""

import datetime
import re
import zoneinfo
from difflib import get_close_matches
from typing import Annotated, Any

import pandas as pd
from pydantic import BeforeValidator

from .errors import InputError

HOUR = pd.Timedelta(hours=1)
_OFFSET = re.compile(r"(?:utc)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?")


def market_zone(name: Any) -> Any:
    """A time zone from its name, in any letter case, or from a fixed offset such as UTC+01:00."""
    if isinstance(name, datetime.tzinfo):
        return name
    text = str(name).strip().lower()
    if offset := _OFFSET.fullmatch(text):
        ahead = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return datetime.timezone(ahead if offset[1] == "+" else -ahead)
    try:
        return pd.Timestamp(0, tz=name).tz if text.startswith(("dateutil/", "tzlocal(")) else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        known = {zone.lower(): zone for zone in zoneinfo.available_timezones()}
        if text in known:
            return zoneinfo.ZoneInfo(known[text])
        hint = "".join(f"; did you mean {known[near]!r}?" for near in get_close_matches(text, known, n=1))
        raise InputError(f"{name!r} is not a time zone such as 'Europe/Berlin'{hint}") from None


def zone_text(zone: Any) -> str:
    """The name under which a zone is stored, from the zone or any of its names."""
    zone = market_zone(zone)
    if (fixed := zone.utcoffset(None)) is not None and not isinstance(zone, zoneinfo.ZoneInfo):
        return str(datetime.timezone(fixed))
    name = re.sub(r"^tzfile\('(?:.*zoneinfo/)?(.*)'\)$", r"\1", str(zone))  # dateutil's zones print as their file
    market_zone(name)
    return name


Zone = Annotated[str, BeforeValidator(zone_text)]


def zone_name(times: pd.DatetimeIndex) -> str:
    """A name for the zone of these times that pandas reads back. A nameless zone keeps its first offset."""
    try:
        return zone_text(times.tz)
    except InputError:
        return times[0].isoformat()[-6:]


def span(hours: float) -> pd.Timedelta:
    """A length of time, free of the rounding in a step such as 1/12 h."""
    return pd.Timedelta(milliseconds=round(hours * 3_600_000))


def wall_clock(times: pd.DatetimeIndex, timezone: Any = None) -> pd.DatetimeIndex:
    """What local clocks show at these times: in `timezone`, or else in the times' own zone."""
    return (times if timezone is None else times.tz_convert(timezone)).tz_localize(None)


def midnight(day: datetime.date, timezone: Any) -> pd.Timestamp:
    """The first instant of a local day, also where the clocks change at midnight."""
    return pd.Timestamp(day).tz_localize(market_zone(timezone), ambiguous=True, nonexistent="shift_forward")


def day_steps(day: Any, timezone: Any, step: pd.Timedelta, days: int = 1) -> pd.DatetimeIndex:
    """The starts of the steps of a local day, which has 23, 24 or 25 hours, or of several days."""
    try:
        first = datetime.date.fromisoformat(pd.Timestamp(str(day) if isinstance(day, int) else day).isoformat()[:10])
        last = first + datetime.timedelta(days=days)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"day must be a date such as 2019-07-19, not {day}") from None
    return pd.date_range(midnight(first, timezone), midnight(last, timezone), freq=step, inclusive="left", name="time")


def restored_times(start: str, zone: str, steps: int, step_hours: float) -> pd.DatetimeIndex:
    """Even steps from a stored first time and the `zone_name` of its zone."""
    times = pd.date_range(start, periods=steps, freq=span(step_hours))
    try:
        return times.tz_convert(zone)
    except KeyError:
        raise InputError(f"unknown time zone {zone!r}") from None
