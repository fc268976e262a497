"""Battery physics beyond constant efficiency: capacity fade, rate-dependent efficiency, and published batteries."""

from .battery import Battery
from .fade import FadeCurve, LithiumFade, ThroughputFade
from .rate import EfficiencyCurve, Peukert, RootEfficiency

__all__ = ["Battery", "EfficiencyCurve", "FadeCurve", "LithiumFade", "Peukert", "RootEfficiency", "ThroughputFade"]
