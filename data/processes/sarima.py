"""Hourly SARIMA (p, 1, 0) x (0, 1, 1) with a daily season, on statsmodels (Kim et al., appendix A.2)."""

import warnings
from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import AwareDatetime, Field, model_validator

from ..clock import HOUR
from ..description import Array, Description, Number, Positive
from ..errors import InputError, SolveError

RECENT_HOURS = 28 * 24
"""How much of the past a forecast reads."""
_LEAST_HOURS = 2 * 24
_MOST_LEAD_HOURS = 14 * 24


class DailySarima(Description):
    """(1 - ar[0] B - ...)(1 - B)(1 - B^24) y = (1 + seasonal_ma B^24) noise N(0, 1), where B steps back an hour."""

    ar: tuple[Number, ...]
    seasonal_ma: Annotated[Number, Field(ge=-1, le=1)]
    noise: Positive
    recent: tuple[Number | None, ...] = ()
    """The last hours of the fitted history, from which paths go on when they are given no other."""
    recent_until: AwareDatetime | None = None

    @model_validator(mode="after")
    def _stationary(self) -> Self:
        if np.any(np.abs(np.roots([1, *np.negative(self.ar)])) >= 1):
            raise ValueError(f"ar {self.ar} is not stationary")
        return self

    @classmethod
    def fit(cls, history: pd.Series, order: int) -> Self:
        """Maximum likelihood on an hourly series. The Kalman filter steps over its gaps."""
        from statsmodels.tsa.statespace.sarimax import SARIMAX

        # Differencing first halves the state, and makes the fit several times faster.
        changes = history.diff().diff(24).to_numpy()[25:]
        if not (unit := float(pd.Series(changes).std())) > 1e-9:
            raise InputError(f"series {history.name!r} does not vary from day to day, so there is no randomness to fit")
        model: Any = SARIMAX(changes / unit, order=(order, 0, 0), seasonal_order=(0, 0, 1, 24), concentrate_scale=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # convergence is checked below
            result = model.fit([0.1] * order + [-0.7], disp=False, cov_type="none", low_memory=True, maxiter=200)
        if not result.mle_retvals["converged"] and np.abs(result.mle_retvals["gopt"]).max() > 1e-3:
            raise SolveError(f"the SARIMA fit of series {history.name!r} did not converge")
        return cls(
            ar=tuple(result.params[:order]),
            seasonal_ma=result.params[order],
            noise=unit * float(np.sqrt(result.scale)),
            recent=tuple(None if np.isnan(value) else value for value in history.tail(RECENT_HOURS)),
            recent_until=(history.index[-1] + HOUR).tz_convert("UTC").to_pydatetime(),
        )

    def forecaster(
        self, start: pd.Timestamp, past: pd.Series | None, name: str
    ) -> Callable[[int, int, np.random.Generator], Array]:
        """A function that simulates (hours, count) values from the hour at `start`, given the hourly `past`."""
        from scipy.sparse import csr_array
        from statsmodels.tsa.statespace.kalman_filter import MEMORY_NO_FILTERED, MEMORY_NO_GAIN, MEMORY_NO_SMOOTHING
        from statsmodels.tsa.statespace.sarimax import SARIMAX

        known = self._known(start, past, name)
        centre = np.nanmean(known)
        model: Any = SARIMAX((known - centre) / self.noise, order=(len(self.ar), 1, 0), seasonal_order=(0, 1, 1, 24))
        unused = MEMORY_NO_FILTERED | MEMORY_NO_GAIN | MEMORY_NO_SMOOTHING
        filtered = model.filter([*self.ar, self.seasonal_ma, 1.0], return_ssm=True, conserve_memory=unused)
        mean, covariance = filtered.predicted_state[:, -1], filtered.predicted_state_cov[..., -1]
        design, transition, selection = (csr_array(model[part]) for part in ("design", "transition", "selection"))
        variances, axes = np.linalg.eigh(covariance)
        # The symmetric root is unique, so a seed gives the same paths with any linear algebra library.
        root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T

        def simulate(hours: int, count: int, random: np.random.Generator) -> Array:
            # statsmodels simulates one path at a time; its state-space form steps all of them at once.
            state = mean[:, None] + root @ random.standard_normal((len(mean), count))
            paths = np.empty((hours, count))
            for t in range(hours):
                paths[t] = (design @ state)[0]
                state = transition @ state + selection @ random.standard_normal((1, count))
            return centre + self.noise * paths

        return simulate

    def _known(self, start: pd.Timestamp, past: pd.Series | None, name: str) -> Array:
        index = pd.date_range(end=(self.recent_until or start) - HOUR, periods=len(self.recent), freq="h")
        hourly: pd.Series = pd.Series(self.recent, index, dtype=float) if past is None else past
        grid = pd.date_range(end=start.tz_convert("UTC") - HOUR, periods=RECENT_HOURS, freq="h")
        known = hourly.tz_convert("UTC").reindex(grid)
        if known.count() < _LEAST_HOURS or not known.tail(_MOST_LEAD_HOURS).count():
            raise InputError(
                f"simulating {name} from {start} needs 2 days of history in the 28 before, some of it in the last 14"
            )
        return known.loc[known.first_valid_index() :].to_numpy()
