"""The appendix of Faghih et al.: the threshold policy on real prices, against perfect foresight."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data import InputError, MarkovChain, Scenarios, read_series
from ...data.figures import panels
from ...models import Storage
from ...solvers import value_storage
from ._real_data import NYC_ZONE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CASES = ("within_1_std", "within_1.5_std", "all_days", "past_30_days", "past_20_days", "past_10_days")
PUBLISHED = {
    "2010-12": ("PJM", 0.88, 0.87, 0.77, 0.55, 0.65, 0.67),
    "2011-05": ("ISO-NE", 0.72, 0.71, 0.71, 0.69, 0.70, 0.68),
    "2011-07": ("PJM", 0.86, 0.84, 0.81, 0.68, 0.70, 0.75),
    "2011-11": ("ISO-NE", 0.89, 0.88, 0.88, 0.91, 0.89, 0.89),
}


def competitive_ratios(file: Path) -> tuple[pd.DataFrame, str, "Figure"]:
    """Tables A.1 and A.2 for the paper's months in New York City, a note, and Figure A.1."""
    price = read_series(file, column="real_time").tz_convert(NYC_ZONE)
    price = price[price.index.hour >= 8]
    days = price.groupby([price.index.tz_localize(None).normalize(), price.index.hour]).mean().unstack()
    figure, axes = panels(2, 2, "Daily profit of the policy and of perfect foresight (Figure A.1)", 2.6)
    rows, incomplete = {}, 0
    for axis, (month, (market, *published)) in zip(axes, PUBLISHED.items(), strict=True):
        start = pd.Timestamp(month)
        own = days.reindex(pd.date_range(start, periods=start.days_in_month)).dropna()
        if own.empty:
            raise InputError(f"{file} has no complete day in {month}")
        incomplete += start.days_in_month - len(own)
        means = own.mean(axis=1)
        distance = (means - means.mean()).abs() / means.std()
        runs = [daily_profits(own[distance <= reach], own[distance <= reach]) for reach in (1, 1.5, np.inf)]
        for back in (30, 20, 10):
            runs.append(daily_profits(own, days.loc[start - pd.Timedelta(days=back) : start - pd.Timedelta(days=1)]))
        rows[month, "N.Y.C., ours"] = [(run["policy"] / run["foresight"]).mean() for run in runs]
        rows[month, f"{market}, published"] = published
        for name, style in (("policy", "-"), ("foresight", "--")):
            axis.plot(runs[2].index.day, runs[2][name], style, label=name)
        axis.set(title=month, xlabel="Day", ylabel="Dollars")
    axes[0].legend(fontsize="small")
    note = (
        "The paper's PJM and ISO-NE prices are replaced by NYISO's real-time prices for New York City, 08:00 to "
        f"midnight. {incomplete} days with gaps were left out. Past days are those before the month."
    )
    return pd.DataFrame(rows, _CASES).T.rename_axis(["month", "market"]), note, figure


def daily_profits(days: pd.DataFrame, learnt_from: pd.DataFrame) -> pd.DataFrame:
    """Each row is a day that starts empty, with ten slices; what is left at its end is worth the mean price."""
    seen = learnt_from.stack().dropna().to_numpy()
    storage = Storage(energy_mwh=10, power_mw=1, salvage_per_mwh=seen.mean())
    policy = value_storage(storage, MarkovChain.independent(seen, steps=days.shape[1]), 11).policy
    earned = policy.simulate(Scenarios({"price": days.to_numpy()})).profit.to_numpy()
    foresight = [value_storage(storage, day, 11).value for day in days.to_numpy()]
    return pd.DataFrame({"policy": earned, "foresight": foresight}, days.index)
