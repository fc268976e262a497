"""The cases of Zhou's thesis (2012), which its three reproductions and a benchmark share."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from ...data import MarkovChain, SeasonalWindSpeed, SpikePrice
from ...models import Grid, Storage, Wind
from ...models.battery import Battery
from ...solvers import StorageProblem

DISCOUNT_RATE = math.expm1(0.01)
LINE_EFFICIENCY = 0.97
PRICE_NOTE = (
    "Prices are simulated by the thesis's process on Hull and White's three-node lattice, from 1 January 2005 with no "
    "deviation. Each step's jump is seen before deciding, the rest of its price after."
)


def steps_from_2005(steps: int, hours: int = 1) -> pd.DatetimeIndex:
    """The thesis counts hours and knows no clock changes."""
    return pd.date_range("2005-01-01", periods=steps, freq=f"{hours}h", tz="UTC")


def prices(steps: int, hours: int = 1) -> MarkovChain:
    process = SpikePrice.preset({1: "nyc", 8: "nyc_8h"}[hours])
    return MarkovChain.trinomial(process, steps_from_2005(steps, hours), first_order=True)


def wind_farm(steps: int = 744, levels: int = 301) -> StorageProblem:
    """Chapter 2's central case: 180 MW of wind, 600 MWh and a line of 120 MW."""
    speeds = MarkovChain.wind_grid(SeasonalWindSpeed.preset("nyc"), steps_from_2005(steps), start_ms=8)
    return StorageProblem(
        storage=ten_hour_battery(600),
        price=prices(steps),
        levels=levels,
        wind=Wind(speed_ms="speed", curve="ge-1.5", turbines=120),  # pyright: ignore[reportArgumentType]
        wind_chain=speeds,
        grid=line(120),
        sees="jump",
        discount_rate=DISCOUNT_RATE,
    )


def ten_hour_battery(energy_mwh: float) -> Storage:
    """The thesis limits the change in stored energy, so the grid-side charging limit is higher by the loss."""
    stored_mw = energy_mwh / 10
    return Storage(energy_mwh=energy_mwh, charge_mw=stored_mw / 0.85, discharge_mw=stored_mw, charge_efficiency=0.85)


def line(capacity_mw: float) -> Grid:
    """The thesis limits what enters the line, at either end."""
    export_mw = LINE_EFFICIENCY * capacity_mw
    return Grid(efficiency=LINE_EFFICIENCY, export_limit_mw=export_mw, import_limit_mw=capacity_mw)


def one_battery(battery: Battery, price: MarkovChain) -> StorageProblem:
    """Chapter 4's case: 1 MWh on 21 levels and 21 capacities."""
    return StorageProblem(price=price, levels=21, sees="jump", discount_rate=DISCOUNT_RATE, **battery.sized(1))


def beside(pairs: Mapping[str, Sequence[float]]) -> pd.DataFrame:
    """Our figure and the published one, by name."""
    return pd.DataFrame(pairs, ["ours", "published"]).T.rename_axis("figure")
