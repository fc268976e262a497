"""The formats that market operators publish, and those of gridstatus. The first that fits a header is used."""

from dataclasses import replace

from .layout import Layout
from .stamps import HOUR, UNKNOWN, stamps
from .table import Table


def _off_the_hour(table: Table) -> bool:
    """NYISO gives real-time and hourly files the same header; only the stamps differ."""
    time = table.find(_NYISO.time) or 0
    table.load({time, *(table.find(role) or 0 for role in (_NYISO.value, *_NYISO.location))})
    column = table.column(time)
    # The first rows settle it for a real-time file, which may have a million distinct stamps.
    walls = (stamps(part, usual=False).wall for part in (column.take(column.rows[:5000]), column))
    return any(((wall != UNKNOWN) & (wall % HOUR != 0)).any() for wall in walls)


_NYISO = Layout(
    "NYISO hourly",
    marks=("timestamp; rtdendtimestamp; easterndatehour", ".*ptid", ".*lbmp"),
    time="timestamp; rtdendtimestamp; easterndatehour",
    label=".*timezone",
    zone="America/New_York",
    minutes=60,
    value=".*lbmp",
    location=("name; zonename; generatorname", ".*ptid"),
    day_first=False,
    decimal=".",
)
_ERCOT = Layout(
    "ERCOT day-ahead",
    marks=("deliverydate", "hourending", "settlementpointprice; lmp; mcpc; dstflag; repeat(ed)?hourflag"),
    time="deliverydate",
    hour="hourending; deliveryhour",
    stamps="end",
    repeated="dstflag; repeat(ed)?hourflag",
    zone="America/Chicago",
    value="settlementpointprice; lmp; mcpc",
    location=("settlementpoint(name)?; busname; ancillarytype",),
    keep={"settlementpointtype": ".*(?<!ew)"},  # load zones come twice; the second is energy-weighted
    day_first=False,
    decimal=".",
)
_MISO = Layout(
    "MISO hourly",
    marks=("node", "value", "he0?1"),
    time="marketday",
    hours_across=r"he\d+",
    stamps="end",
    zone="Etc/GMT+5",
    location=("node",),
    keep={"value": "lmp"},
    day_first=False,
    decimal=".",
)
_AEMO = Layout(
    "AEMO",
    marks=("settlementdate", "region(id)?", "rrp"),
    time="settlementdate",
    stamps="end",
    zone="Etc/GMT-10",
    value="rrp",
    location=("region(id)?",),
    keep={"intervention": "0"},
    day_first=True,
    decimal=".",
)
_SMARD = Layout(
    "SMARD",
    marks=("datumvon; datum", "datumbis; anfang; uhrzeit", ".+mwh.+aufl.{0,2}sungen; deutschland.*mwh"),
    time="datumvon; datum; startdate; date",
    end="datumbis; enddate",
    clock="anfang; uhrzeit; start; timeofday",
    zone="Europe/Berlin",
    day_first=True,
    decimal=",",
)
_NORD_POOL = Layout(
    "Nord Pool",
    marks=("date(time)?|dato|unnamed0|", "hours", "sys; se[1-4]; dk[12]; no[1-5]; oslo; fi; ee; lv; lt"),
    time="date(time)?; dato; unnamed0|",
    clock="hours",
    zone="Europe/Oslo",
    day_first=True,
    decimal=",",
)

OPERATORS = (
    replace(_NYISO, name="NYISO real-time", when=_off_the_hour, stamps="end", minutes=5, uneven=True),
    _NYISO,
    Layout(
        "PJM",
        marks=("datetimebeginning(utc|ept)",),
        time="datetimebeginningutc; datetimebeginningept",
        zone="America/New_York",
        value="totallmp.*",
        location=("pnodename; pricingnodename; loadarea; area", "pnodeid; pricingnodeid"),
        keep={"rowiscurrent": "true|t|1|y|yes|wahr|"},
        day_first=False,
        decimal=".",
    ),
    replace(
        _ERCOT,
        name="ERCOT real-time",
        marks=("deliverydate", "deliveryhour", "deliveryinterval"),
        quarter="deliveryinterval",
    ),
    _ERCOT,
    Layout(
        "CAISO",
        marks=("intervalstarttimegmt",),
        time="intervalstarttimegmt",
        end="intervalendtimegmt",
        zone="UTC",
        value="mw; value; prc",
        location=("node; nodeid; tacareaname",),
        keep={"lmptype": "lmp"},
        day_first=False,
        decimal=".",
    ),
    Layout(
        "ISO-NE",
        marks=("date", "hourending", "locationalmarginalprice; h"),
        time="date",
        hour="hourending",
        stamps="end",
        zone="America/New_York",
        value="locationalmarginalprice; lmp",
        location=("locationname; location", "locationid"),
        keep={"h": "d"},
        day_first=False,
        decimal=".",
    ),
    _MISO,
    replace(
        _MISO,
        name="MISO by interval",
        marks=("mkthourest", "pnodename"),
        time="mkthourest",
        hours_across=None,
        stamps="start",
        value="lmp",
        location=("pnodename",),
        keep={},
    ),
    Layout(
        "ENTSO-E",
        marks=("mtu(utc|[cew]et([cew]est)?)?",),
        time="mtu(utc|[cew]et([cew]est)?)?",
        value="dayaheadprice.*",
        location=("area",),
        keep={"sequence": "withoutsequence|(sequence)*1|"},  # the second sequence is a separate, local auction
        day_first=True,
        decimal=".",
    ),
    Layout(
        "ENTSO-E file library",
        marks=("datetime", "resolutioncode", ".*mapcode"),
        time="datetime",
        zone="UTC",
        value="price",
        location=(".*mapcode",),
        keep={"sequence": "1|", "contracttype": "dayahead"},
        decimal=".",
    ),
    _SMARD,
    replace(
        _SMARD,
        marks=("startdate; date", "enddate; start; timeofday", ".+mwh.*resolutions?; germany.*mwh"),
        day_first=False,
        decimal=".",
    ),
    replace(_AEMO, name="AEMO dispatch", marks=(*_AEMO.marks, "dispatchinterval"), minutes=5),
    _AEMO,
    _NORD_POOL,
    replace(
        _NORD_POOL,
        marks=("deliverystart(cet|cest)", "deliveryend(cet|cest)"),
        time="deliverystart.*",
        end="deliveryend.*",
        clock=None,
        decimal=".",
    ),
    Layout(
        "Elexon",
        marks=("settlementda(te|y)", "settlementperiod"),
        time="settlementda(te|y)",
        period="settlementperiod",
        minutes=30,
        zone="Europe/London",
        value="systemsellprice; (marketindex)?price",
        location=(".*dataprovider(id)?",),
        day_first=True,
        decimal=".",
    ),
    Layout(
        "gridstatus",
        marks=("intervalstart(utc)?", "intervalend(utc)?", "lmp; spp"),
        time="intervalstartutc; intervalstart",
        end="intervalendutc; intervalend",
        uneven=True,
        value="lmp; spp",
        location=("location; locationname", "locationid"),
    ),
)
