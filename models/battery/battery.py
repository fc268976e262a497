"""A battery technology of any size, and the three of Zhou's Tables 4.1 and 4.4."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from ...data.description import Description, Efficiency, Fraction, NonNegative, Positive, named_preset
from ..blocks.storage import Storage
from .fade import FadeLaw, LithiumFade, ThroughputFade
from .rate import Peukert, RateLaw, RootEfficiency

_MONTH_HOURS = 730
_DISPOSAL_PER_KG = 1.5

_PRESETS: dict[str, dict[str, Any]] = {
    "lead_acid": {
        "fade": ThroughputFade(cycles=400),
        "rate": Peukert(rated_efficiency=0.85, rated_hours=20, exponent=1.22),
        "rated_efficiency": 0.85,
        "max_c_rate": 0.2,
        "self_discharge_per_month": 0.03,
        "cost_per_mwh": 200_000,
        "disposal_per_mwh": 24_390 * _DISPOSAL_PER_KG,
    },
    "lithium_ion": {
        "fade": LithiumFade(),
        "rate": LithiumFade().cell,
        "rated_efficiency": 0.9,
        "max_c_rate": 20,
        "self_discharge_per_month": 0.05,
        "cost_per_mwh": 600_000,
        "disposal_per_mwh": 9_174 * _DISPOSAL_PER_KG,
    },
    "ahi": {
        "fade": ThroughputFade(cycles=5000),
        "rate": RootEfficiency(floor=0.6109, gain=0.0768),
        "rated_efficiency": 0.88,
        "max_c_rate": 10,
        "self_discharge_per_month": 0.02,
        "cost_per_mwh": 300_000,
    },
}


class Battery(Description):
    """A technology's laws and costs. `sized` gives the arguments that `value_storage` takes for it."""

    max_c_rate: Positive
    """The fastest change in stored energy per hour, as a share of the first capacity."""
    fade: FadeLaw = None
    rate: RateLaw = None
    rated_efficiency: Efficiency = 1.0
    """Each way. It applies where there is no rate law."""
    self_discharge_per_month: Annotated[Fraction, Field(lt=1)] = 0.0
    cost_per_mwh: NonNegative = 0.0
    disposal_per_mwh: NonNegative = 0.0
    """Per MWh of first capacity."""

    @classmethod
    def preset(cls, name: str) -> Self:
        """One of "lead_acid", "lithium_ion" and "ahi" (aqueous hybrid ion), with the costs of 2012 in dollars."""
        return cls(**named_preset("Battery", name, _PRESETS))

    def sized(self, energy_mwh: float) -> dict[str, Any]:
        """`storage`, `fade` and `rate` for this capacity, with power limits moved to the grid side."""
        constant = 1.0 if self.rate else self.rated_efficiency
        fastest = float(self.rate.at(np.array(self.max_c_rate))) if self.rate else constant
        inner_mw = self.max_c_rate * Storage(energy_mwh=energy_mwh, power_mw=1).energy_mwh
        storage = Storage(
            energy_mwh=energy_mwh,
            charge_mw=inner_mw / fastest,
            discharge_mw=inner_mw * fastest,
            charge_efficiency=constant,
            discharge_efficiency=constant,
            self_discharge_per_hour=1 - (1 - self.self_discharge_per_month) ** (1 / _MONTH_HOURS),
        )
        return {"storage": storage, "fade": self.fade, "rate": self.rate}
