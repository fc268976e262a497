"""Maximum likelihood for a mean-reverting jump diffusion seen at equal steps."""

import math
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln

from ..description import Array
from ..errors import SolveError

_JUMPS = np.arange(9.0)[:, None]
"""The numbers of jumps in one step that the likelihood sums over: ample at up to one jump a step."""


def most_likely(before: Array, after: Array, scale: Array, step_hours: float) -> dict[str, Any]:
    """The fields of `JumpDiffusionPrice`, from pairs of deviations and the scale of each pair's shock.

    Given n jumps, a step is taken as normal, with the exact mean and variance of n jumps that fade from uniformly
    spread moments. That is exact as reversion within a step goes to zero.
    """
    design = np.column_stack([before, np.ones(len(before))]) / scale[:, None]
    target = after / scale
    (kept, pull), *_ = np.linalg.lstsq(design, target)
    # The search runs in units that make every parameter of order one, whatever the currency.
    unit = float(np.std(target - design @ (kept, pull)))
    pull_unit = unit / float(np.sqrt(np.mean(design[:, 1] ** 2)))
    design, target = design * (1 / unit, pull_unit / unit), target / unit
    # The floor on the diffusion keeps the likelihood bounded when a price repeats itself exactly.
    bounds = [(1e-3, 1 - 1e-5), (None, None), (-5, 1), (-12, 0), (None, None), (-5, 5)]
    starts = [
        (np.clip(kept, 0.01, 0.99), pull / pull_unit, -0.7, rate, 0, size) for rate, size in ((-1.5, 0.5), (-4, 2))
    ]
    runs = [minimize(_misfit, start, (design, target), "L-BFGS-B", jac=True, bounds=bounds) for start in starts]
    if not (converged := [run for run in runs if run.success]):
        raise SolveError(f"the jump-diffusion likelihood did not converge: {runs[0].message}")
    kept, pull, log_noise, log_rate, mean, log_std = map(float, min(converged, key=lambda run: run.fun).x)
    fading = -math.log(kept)
    left, left_squared = (1 - kept) / fading, (1 - kept**2) / (2 * fading)
    jump_mean = mean / left
    jump_variance = (math.exp(2 * log_std) + mean**2) / left_squared - jump_mean**2
    return {
        "reversion_per_hour": fading / step_hours,
        "volatility": unit * math.exp(log_noise) / math.sqrt(left_squared * step_hours),
        "long_run_mean": pull * pull_unit / (1 - kept),
        "jumps_per_hour": math.exp(log_rate) / step_hours,
        "jump_mean": unit * jump_mean,
        "jump_std": unit * math.sqrt(max(jump_variance, 0.0)),
    }


def _misfit(parameters: Array, design: Array, target: Array) -> tuple[float, Array]:
    """The mean negative log-likelihood of the Poisson mixture, up to a constant, and its gradient."""
    log_noise, log_rate, mean, log_std = parameters[2:]
    noise_variance, rate, jump_variance = np.exp([2 * log_noise, log_rate, 2 * log_std])
    variance = noise_variance + _JUMPS * jump_variance
    error = target - design @ parameters[:2] - _JUMPS * mean
    score = error / variance
    weight = _JUMPS * log_rate - rate - gammaln(_JUMPS + 1) - (np.log(variance) + error * score) / 2
    peak = weight.max(axis=0)
    weight = np.exp(weight - peak)
    total = weight.sum(axis=0)
    weight /= total
    shares, pushes = weight.sum(axis=1), weight * score
    widening = (pushes * score).sum(axis=1) - shares / variance[:, 0]
    jumps = _JUMPS[:, 0]
    gradient = [
        *(pushes.sum(axis=0) @ design),
        noise_variance * widening.sum(),
        shares @ (jumps - rate),
        pushes.sum(axis=1) @ jumps,
        jump_variance * widening @ jumps,
    ]
    return -float(np.mean(peak + np.log(total))), -np.array(gradient) / len(target)
