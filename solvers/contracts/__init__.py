"""Infinite-horizon policies for wind with storage in a forward market, after Rao et al."""

from .discrete import DiscretePolicy
from .policy import ContractPolicy
from .problem import ContractProblem
from .quadratic import AffinePolicy, LookAheadPolicy

__all__ = ["AffinePolicy", "ContractPolicy", "ContractProblem", "DiscretePolicy", "LookAheadPolicy"]
