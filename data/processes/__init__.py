"""Stochastic processes for prices, load and wind, and their calibration."""

from .jump_diffusion import JumpDiffusionPrice
from .load import AutoregressiveLoad
from .process import Process
from .seasons import CalendarFactors, Harmonics
from .spike_price import SpikePrice
from .wind_speed import SeasonalWindSpeed, SquaredWindSpeed

__all__ = [
    "AutoregressiveLoad",
    "CalendarFactors",
    "Harmonics",
    "JumpDiffusionPrice",
    "Process",
    "SeasonalWindSpeed",
    "SpikePrice",
    "SquaredWindSpeed",
]
