"""Solvers."""

from .dp import *
from .parallel import workers
from .results.frontier import Frontier, frontier
from .results.sampling import SamplingGap, evaluate, sampling_gap
from .results.solution import Solution
from .results.value import StochasticValue, stochastic_value
from .entry import solve
