"""Dynamic programming: the value of storage over months and years, and the policies that earn it."""

from ..policy import Policy, Simulation
from .closed_form import long_run_bound, price_thresholds
from .elasticity import price_response
from .expectation import Expectation, evaluate_policy
from .problem import StorageProblem
from .site_policy import SitePolicy
from .storage_policy import StoragePolicy
from .valuation import Valuation, storage_benefits, value_storage

__all__ = [
    "Expectation",
    "Policy",
    "Simulation",
    "SitePolicy",
    "StoragePolicy",
    "StorageProblem",
    "Valuation",
    "evaluate_policy",
    "long_run_bound",
    "price_response",
    "price_thresholds",
    "storage_benefits",
    "value_storage",
]
