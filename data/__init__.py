"""Time series, market files, price and wind processes, scenarios, trees and Markov chains."""

from .errors import ForebayError, InfeasibleError, InputError, SolveError, UnboundedError, UnsupportedError
from .markov import *
from .processes import *
from .readers import *
from .scenarios.scenario_set import Scenarios
