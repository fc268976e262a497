"""Solvers."""

from .bids import *
from .contracts import *
from .sddp import *
from .dp import *
from .entry import solve
from .parallel import workers
from .results.frontier import Frontier, frontier
from .results.sampling import SamplingGap, evaluate, sampling_gap
from .results.solution import Solution
from .results.value import StochasticValue, stochastic_value
