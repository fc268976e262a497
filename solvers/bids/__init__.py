"""Price-quantity curves to submit to a market."""

from .curves import BidCurves
from .day_ahead import DayAheadBids, day_ahead_bids
from .real_time import real_time_bids

__all__ = ["BidCurves", "DayAheadBids", "day_ahead_bids", "real_time_bids"]
