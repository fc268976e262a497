"""Least squares for cosine seasons with AR(1) errors (Zhou, sections 2.6.4 and 2.7.2)."""

import numpy as np
import pandas as pd

from ..clock import zone_text
from ..description import Array
from .reverting import fit_ar1
from .seasons import Harmonics


class HarmonicRegression:
    """The terms that a history is long enough to tell apart, ready to be fitted to any values on its grid."""

    def __init__(self, times: pd.DatetimeIndex, step: float, *, economic: bool, us_holidays: bool = False) -> None:
        """Only `economic` series have a day-off effect and a trend."""
        self.blank = Harmonics(
            level=0.0,
            period_hours=step,
            us_holidays=us_holidays,
            first_year=times[0].year,
            timezone=zone_text(times.tz),
        )
        self.basis = self.blank.basis(times, step)
        days = len(times) * step / 24
        yearly, trend, daily = days >= 360, days >= 720, step < 12
        self.terms = np.array([True, economic, economic and trend, yearly, yearly, daily, daily])
        self.notes = [] if yearly else ["The history is under a year long, so no yearly cycle was fitted."]
        self.notes += ["The history is under two years long, so no trend was fitted."] if economic and not trend else []

    def fit(self, values: Array, persistence: float = 0.0) -> tuple[Harmonics, float, float, Array]:
        """The season, the persistence and noise per period, and the deviations. NaN values are left out.

        Alternating between the season and the persistence (Cochrane and Orcutt) solves the nonlinear regression,
        starting from `persistence`.
        """
        basis, weights = self.basis[:, self.terms], np.zeros(len(self.terms))
        pairs = np.flatnonzero(np.isfinite(values[:-1] + values[1:]))
        noise, deviations = 0.0, values
        for _ in range(100):
            design, target = (each[pairs + 1] - persistence * each[pairs] for each in (basis, values))
            weights[self.terms] = np.linalg.lstsq(design, target)[0]
            deviations = values - self.basis @ weights
            previous, (persistence, noise) = persistence, fit_ar1(deviations)
            if abs(persistence - previous) < 1e-7:
                break
        return self.blank.with_weights(weights), persistence, noise, deviations
