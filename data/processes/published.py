"""Parameters from the papers, as tables for the processes' constructors.

Moazeni, Powell and Hajimiragha (2015), "Mean-conditional value-at-risk optimal energy storage operation in the
presence of transaction costs". Zhou (2012), doctoral thesis, Carnegie Mellon University.
"""

import math

# fmt: off
_PRICE_FACTORS = {
    "hour": (52.92, 47.81, 43.88, 42.30, 44.07, 48.49, 57.95, 61.54, 66.08, 71.13, 72.75, 73.00,
             75.05, 77.30, 80.85, 81.30, 85.72, 88.22, 82.30, 80.02, 77.30, 68.12, 61.52, 56.51),
    "weekday": (2.43, 2.49, 3.42, 1.17, 0.34, -3.65, -5.45),
    "month": (10.29, 6.04, -2.71, -0.97, 1.69, 10.29, 13.99, -0.79, -8.56, -14.23, -15.38, 0.23),
}
_LOAD_FACTORS = {
    "hour": (5159.62, 4943.20, 4819.20, 4781.16, 4885.42, 5225.77, 5713.78, 6160.71, 6515.21, 6756.23, 6898.87, 6973.70,
             7006.82, 7015.28, 7017.51, 7029.42, 7036.35, 6974.70, 6881.89, 6773.92, 6595.16, 6309.24, 5918.03,
             5492.11),
    "weekday": (174.19, 266.76, 263.84, 224.28, 146.66, -468.64, -592.24),
    "month": (-221.78, -253.70, -520.57, -682.52, -454.68, 659.15, 1454.98, 1147.22, 297.15, -524.26, -627.55, -307.61),
}
_HOURLY_SPIKES = (
    0.0004, 0.0004, 0.0004, 0.0007, 0.0011, 0.0007, 0.0026, 0.0015, 0.0022, 0.0126, 0.0167, 0.1746,
    0.3079, 0.4097, 0.0383, 0.0123, 0.0071, 0.0022, 0.0030, 0.0015, 0.0015, 0.0004, 0.0007, 0.0015,
)
_EIGHT_HOUR_SPIKES = (
    0.0050, 0.0100, 0.0149, 0.0249, 0.0647, 0.0498, 0.1343, 0.2338, 0.2338,
    0.0846, 0.0796, 0.0299, 0.0050, 0.0100, 0.0100, 0.0050, 0.0050,
)
# fmt: on


def _rescaled(shares: tuple[float, ...]) -> tuple[float, ...]:
    """The printed shares are rounded, and sum to 1 only roughly."""
    return tuple(share / math.fsum(shares) for share in shares)


JUMP_DIFFUSION = {
    "nyiso": {
        "factors": _PRICE_FACTORS,
        "reversion_per_hour": 37.48 / 365,
        "volatility": 2.08 / math.sqrt(365),
        "long_run_mean": 4.35,
        "jumps_per_hour": 0.27,
        "jump_mean": 0.03,
        "jump_std": 0.41,
        "proportional": True,
        "initial": -5.88,
        "notes": (
            "Moazeni et al. (2015), Tables II to V: NYISO prices, 2007 to 2011.",
            "The paper states no units. An hourly step is taken as 1/365 of Table V's time unit, the jump rate as "
            "per hour, and shocks as shares of the price.",
        ),
    }
}
LOAD = {
    "nyiso": {
        "factors": _LOAD_FACTORS,
        "persistence": 0.97,
        "noise_mw": 138.08,
        "initial": -63.63,
        "notes": ("Moazeni et al. (2015), Tables II to V: NYISO load, 2007 to 2011.",),
    }
}
SQUARED_WIND = {
    "nyiso": {
        "root_mean": 3.0,
        "persistence": 0.95,
        "noise": 0.9,
        "initial": 0.0,
        "notes": ("Moazeni et al. (2015), Table V.",),
    }
}
SPIKE_PRICE = {
    "nyc": {
        "season": {
            "level": 74.9985,
            "day_off": -1.3769,
            "yearly": 2.9681,
            "yearly_shift": 164.8868,
            "daily": -18.3058,
            "daily_shift": -4.4985,
            "trend": 0.00034,
            "us_holidays": True,
        },
        "reversion": 0.1924,
        "volatility": 17.3215,
        "jump_probability": 0.0768,
        "jump_sizes": tuple(range(-1200, 1101, 100)),
        "jump_shares": _rescaled(_HOURLY_SPIKES),
        "initial": 0.0,
        "notes": ("Zhou (2012), Tables 2.1 and 2.2: hourly real-time prices of New York City, 2005 to 2008.",),
    },
    "nyc_8h": {
        "season": {
            "level": 77.1156,
            "day_off": -0.6235,
            "yearly": 4.4012,
            "yearly_shift": -161.7086,
            "daily": -18.5844,
            "daily_shift": 1.9777,
            "trend": 0.0032,
            "period_hours": 8,
            "us_holidays": True,
        },
        "reversion": 0.2736,
        "volatility": 18.7771,
        "jump_probability": 0.0459,
        "jump_sizes": tuple(range(-300, 501, 50)),
        "jump_shares": _rescaled(_EIGHT_HOUR_SPIKES),
        "initial": 0.0,
        "notes": ("Zhou (2012), Tables 3.1 and 3.2: eight-hour real-time prices of New York City, 2005 to 2008.",),
    },
}
SEASONAL_WIND = {
    "nyc": {
        "season": {
            "level": 6.4690,
            "yearly": 1.4811,
            "yearly_shift": -53.1759,
            "daily": 0.1028,
            "daily_shift": -16.4796,
        },
        "persistence": 0.6398,
        "noise_ms": 2.9522,
        "notes": ("Zhou (2012), Table 2.4: Central Park, 2001 to 2008, scaled to a height of 80 m.",),
    }
}
