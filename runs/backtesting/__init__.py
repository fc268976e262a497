"""Backtests: roll strategies through history, and settle them at the prices that came."""

from .clock import Gate, Now
from .entry import backtest
from .result import Backtest
from .strategies import Strategy

__all__ = ["Backtest", "Gate", "Now", "Strategy", "backtest"]
