"""Market zones and their days."""

import datetime
import zoneinfo
from typing import Any

import pandas as pd

from .errors import InputError, suggest


def market_zone(name: Any) -> Any:
    """A time zone from its name, in any letter case."""
    try:
        return name if isinstance(name, datetime.tzinfo) else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        known = sorted(zoneinfo.available_timezones())
        if same := [zone for zone in known if zone.lower() == str(name).strip().lower()]:
            return zoneinfo.ZoneInfo(same[0])
        raise InputError(f"{name!r} is not a time zone such as 'Europe/Berlin'; {suggest(name, known)}") from None


def midnight(day: datetime.date, timezone: Any) -> pd.Timestamp:
    """The first instant of a local day, also where the clocks change at midnight."""
    return pd.Timestamp(day).tz_localize(market_zone(timezone), ambiguous=True, nonexistent="shift_forward")


def day_steps(day: Any, timezone: Any, step: pd.Timedelta, days: int = 1) -> pd.DatetimeIndex:
    """The starts of the steps of a local day, which has 23, 24 or 25 hours, or of several days."""
    try:
        first = pd.Timestamp(day).date()
    except (ValueError, TypeError):
        raise InputError(f"day must be a date such as 2019-07-19, not {day!r}") from None
    start, end = midnight(first, timezone), midnight(first + datetime.timedelta(days=days), timezone)
    return pd.date_range(start, end, freq=step, inclusive="left", name="time")


def zone_name(times: pd.DatetimeIndex) -> str:
    """A name that pandas reads back: dateutil's zones print as their file, and nameless ones keep their offset."""
    name = str(times.tz).rpartition("zoneinfo/")[2].removesuffix("')")
    try:
        times.tz_convert(name)
    except (KeyError, ValueError):
        return times[0].isoformat()[-6:]
    return name
