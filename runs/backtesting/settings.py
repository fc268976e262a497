"""The options of a backtest: the `[backtest]` table of a study, and the keywords of `backtest`."""

import datetime
from typing import Annotated, Any, Self

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from ...data.description import Count, Description, Number


def _date(value: Any) -> Any:
    return value.date() if isinstance(value, pd.Timestamp) and value == value.normalize() else value


Day = Annotated[datetime.date | None, BeforeValidator(_date)]


class BacktestTable(Description):
    start: Day = None
    """The first day. By default, the first with `count` earlier days to draw scenarios from."""
    end: Day = None
    """The last day, included. By default, the last whole day of the data."""
    strategies: tuple[str, ...] | None = None
    forecast: str | None = None
    """A series known a day ahead that forecasts a `Spot` market's price."""
    bid_steps: Count | None = None
    """If set, day-ahead prices are unknown at gate closure, and curves may have this many steps."""
    gate_hour: Annotated[Number, Field(ge=0, le=24)] = 12.0
    """When commitments for a day are due: the hour on the clock of the day before."""
    count: Count = 100
    """Scenarios for each day, one from each of the latest complete days."""
    solver: str = "auto"
    seed: Annotated[int, Field(ge=0)] = 0
    """For the bootstrap; decisions involve no randomness."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start})")
        return self
