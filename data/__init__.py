"""Time series, market files, price and wind processes, scenarios, trees and Markov chains."""

from .errors import ForebayError, InfeasibleError, InputError, SolveError, UnboundedError, UnsupportedError
from .markov import *
from .processes import *
from .readers import *
from .scenarios.history import scenarios_from_history
from .scenarios.reduction import reduce_scenarios
from .scenarios.scenario_set import Scenarios
from .scenarios.tree import ScenarioTree
