"""Stochastic dual dynamic programming: linear programs with more stages than any tree can hold."""

from .entry import SddpResult, sddp
from .lattice import Lattice
from .policy import SddpPolicy

__all__ = ["Lattice", "SddpPolicy", "SddpResult", "sddp"]
