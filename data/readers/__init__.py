"""Series from the files that market operators publish, and from plain tables."""

from .options import ReadOptions
from .series import read_series, resample

__all__ = ["ReadOptions", "read_series", "resample"]
