import numpy as np
import pandas as pd
import pytest

from forebay.solvers import workers


@pytest.fixture(autouse=True)
def one_process():
    with workers(cores=1):
        yield


@pytest.fixture
def market():
    """Simulated prices and wind. Steps of three hours keep the programs small."""

    def simulate(days=12, start="2021-05-01", step="3h", zone="Europe/Berlin", seed=0):
        random = np.random.default_rng(seed)
        end = (pd.Timestamp(start) + pd.Timedelta(days=days)).tz_localize(zone)
        times = pd.date_range(pd.Timestamp(start, tz=zone), end, freq=step, inclusive="left")
        day_ahead = 35 - 20 * np.cos((times.hour - 4) * np.pi / 12) + random.normal(0, 6, len(times))
        columns = {
            "day_ahead": day_ahead,
            "real_time": day_ahead + 12 * random.standard_t(3, len(times)),
            "wind": random.uniform(0, 3, len(times)),
            "capacity": random.uniform(0, 8, len(times)),
        }
        return pd.DataFrame(columns, times)

    return simulate
