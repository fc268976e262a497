"""Markov chains of prices and wind: the uncertainty that dynamic programming reads."""

from .chain import MarkovChain
from .estimate import ChainEstimate

__all__ = ["ChainEstimate", "MarkovChain"]
