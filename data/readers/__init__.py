"""Series from the files that market operators publish, and from plain tables."""

from .grid import resample
from .options import ReadOptions
from .series import read_series

__all__ = ["ReadOptions", "read_series", "resample"]
