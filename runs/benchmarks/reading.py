"""Reading a million-row operator file, against `pandas.read_csv` on the same file."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...data import read_series
from ...data.description import generator
from ..output.report import Report
from ._measure import Figure, agree, report, timed

Case = tuple[pd.DataFrame, dict[str, Any], float]
"""A table as its operator writes it, the reader's options, and the mean that it must find."""


def run(quick: bool) -> Report:
    rows = 24_000 if quick else 1_000_000
    cases = {
        "NYISO, 1 of 16 zones": _nyiso,
        "ERCOT, 1 of 500 nodes": _ercot,
        "PJM, every row": _pjm,
        "AEMO, every row": _aemo,
        "ENTSO-E, every row": _entsoe,
    }
    seconds, figures = {}, []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        for name, build in cases.items():
            table, options, mean = build(generator(0).lognormal(3.5, 0.6, rows).round(2))
            table.to_csv(path, index=False)
            del table
            plain, _ = timed(partial(pd.read_csv, path), 3)
            ours, series = timed(partial(read_series, path, **options), 3)
            agree({"written": mean, "read": float(series.mean(skipna=False))})
            seconds |= {f"{name}: pandas.read_csv": plain, f"{name}: read_series": ours}
            figures.append(Figure(f"{name}: read_series / read_csv", ours / plain, most=None if quick else 3))
    note = (
        f"Each file has {rows:,} rows of simulated prices in its operator's layout. read_csv only splits the text; "
        "read_series also picks the location and turns the stamps into UTC."
    )
    return report("Reading operators' files", seconds, figures, [note])


def _local(count: int, minutes: int, zone: str) -> Any:
    return pd.date_range("2015-01-01", periods=count, freq=f"{minutes}min", tz=zone)


def _nyiso(price: Any) -> Case:
    zones = np.resize(np.arange(16), len(price))
    ends = _local(len(price) // 16, 5, "America/New_York") + pd.Timedelta(minutes=5)
    table = {
        "Time Stamp": ends.strftime("%m/%d/%Y %H:%M:%S").repeat(16),
        "Name": [f"ZONE {zone}" for zone in zones],
        "PTID": 61750 + zones,
        "LBMP ($/MWHr)": price,
        "Marginal Cost Losses ($/MWHr)": (price / 20).round(2),
        "Marginal Cost Congestion ($/MWHr)": 0.0,
    }
    return pd.DataFrame(table), {"location": "ZONE 3"}, price[3::16].mean()


def _ercot(price: Any) -> Case:
    starts = _local(len(price) // 500, 15, "America/Chicago")
    table = {
        "DeliveryDate": starts.strftime("%m/%d/%Y").repeat(500),
        "DeliveryHour": (starts.hour + 1).repeat(500),
        "DeliveryInterval": (starts.minute // 15 + 1).repeat(500),
        "SettlementPointName": [f"NODE_{node}" for node in range(500)] * len(starts),
        "SettlementPointType": "RN",
        "SettlementPointPrice": price,
        "DSTFlag": "N",
    }
    return pd.DataFrame(table), {"location": "NODE_3"}, price[3::500].mean()


def _pjm(price: Any) -> Case:
    starts = _local(len(price), 5, "America/New_York")

    def written(times: Any) -> list[str]:
        fields = zip(times.month, times.day, times.year, times.hour, times.minute, strict=True)
        return [f"{m}/{d}/{y} {(h - 1) % 12 + 1}:{n:02}:00 {'AM' if h < 12 else 'PM'}" for m, d, y, h, n in fields]

    table = {
        "datetime_beginning_utc": written(starts.tz_convert("UTC")),
        "datetime_beginning_ept": written(starts),
        "pnode_id": 1,
        "pnode_name": "PJM-RTO",
        "type": "ZONE",
        "total_lmp_rt": price,
        "congestion_price_rt": (price / 30).round(6),
        "marginal_loss_price_rt": (price / 70).round(6),
        "row_is_current": True,
    }
    return pd.DataFrame(table), {}, price.mean()


def _aemo(price: Any) -> Case:
    ends = _local(len(price), 5, "Etc/GMT-10").tz_localize(None) + pd.Timedelta(minutes=5)
    table = {
        "REGION": "TAS1",
        "SETTLEMENTDATE": ends.astype(str).str.replace("-", "/"),
        "TOTALDEMAND": (900 + 3 * price).round(2),
        "RRP": price,
        "PERIODTYPE": "TRADE",
    }
    return pd.DataFrame(table), {}, price.mean()


def _entsoe(price: Any) -> Case:
    starts = _local(len(price), 15, "Europe/Brussels").tz_localize(None)
    first, last = (
        [f"{text[8:10]}.{text[5:7]}.{text[:4]} {text[11:16]}" for text in times.astype(str)]
        for times in (starts, starts + pd.Timedelta(minutes=15))
    )
    ranges = [f"{start} - {end}" for start, end in zip(first, last, strict=True)]
    table = {"MTU (CET/CEST)": ranges, "Day-ahead Price [EUR/MWh]": price, "Currency": "EUR"}
    return pd.DataFrame(table), {}, price.mean()
