"""Columns' usual names, in lower case and without punctuation. The likeliest comes first."""

import re

from bcpfs_radio.trace_columns import TIME_UNITS_MS, Unit

_RATIOS = ("snr", "sinr", "dlsnr", "dlsinr", "snrdl", "sinrdl", "rssinr", "sssinr", "rssnr")
# Viavi's tester keeps its reports in InfluxDB, so its names come in any of that one's formats.
_VIAVI_RATIOS = ("rfservingrssinr", "rfservingsinr", "viaviuerssinr")
VALUES: dict[Unit, tuple[str, ...]] = {
    "db": (*_VIAVI_RATIOS, *(f"{name}db" for name in _RATIOS), *_RATIOS),
    "linear": tuple(f"{name}{unit}" for unit in ("linear", "lin") for name in _RATIOS),
    "micro": ("snrmicro",),
    "cqi": ("cqi", "dlcqi", "cqidl", "widebandcqi", "wbcqi", "drbuecqidl"),
}
OF_A_RADIO = re.compile(r"(?:[45]g)?(?:nr|lte)?(?:pcell|serving)?(.+?)(?:(?:nr|lte)(?:pcell)?)?")
"""What a phone's logger puts around a name: `5G_CQI`, `SINR (NR PCell)`."""
UNIT_OF_VALUE = {name: unit for unit, known in VALUES.items() for name in known}

_TIME_SUFFIXES = {
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], "ms"),
    **dict.fromkeys(["s", "sec", "secs", "seconds"], "s"),
    **{unit: unit for unit in TIME_UNITS_MS},
    "": None,
    "utc": None,
}
UNIT_OF_TIME = {
    f"{stem}{suffix}": unit
    for suffix, unit in _TIME_SUFFIXES.items()
    for stem in ("time", "timestamp", "datetime", "t", "elapsed", "epoch", "simtime", "")
    if stem or suffix in ("ms", "seconds")
}
ANY_TIME = re.compile(rf"(?:time|timestamp|ts)({'|'.join(_TIME_SUFFIXES)})$")
COUNTERS = ("slot", "tti", "step", "sample", "index", "frame", "subframe")

EXPLICIT_USERS = ("user", "userid", "username")
USERS = (
    *EXPLICIT_USERS,
    *("ue", "ueid", "uename", "imsi", "supi", "subscriber", "device", "deviceid"),
    *("srsuedataid", "rtuedataid", "viaviuename", "viaviueid"),
)
RNTIS = ("rnti", "uernti", "crnti")
CELLS = ("cellid", "cell", "pci")
FIELDS = ("field", "metric", "kpi")  # of a table with a row for each quantity
LINKS = {"direction": ("dl", "ul"), "dlul": ("dl", "ul"), "servingcell": ("true", "false")}
"""Columns that tell the rows of the link that counts, listed first, from those of others."""
OPERATORS = ("operator", "operatorid", "operatorname", "op", "mno", "plmn")

CHANNEL = re.compile(r"si?nr|snir|cqi")
IDENTITY = re.compile(r"^(run|ue|user|node|phone|device|imei|host|trial|session)|(id|name|tag)$")


def time_unit(name: str) -> str | None:
    """The unit that a column of times states, as `pub_time(ms)` does."""
    found = ANY_TIME.search(name)
    return UNIT_OF_TIME.get(name) or (_TIME_SUFFIXES[found[1]] if found else None)


def stated_unit(name: str) -> Unit | None:
    """The unit that a name states outright. `sinr` states none."""
    if "cqi" in name:
        return "cqi"
    if re.search(r"lin(ear)?(?![a-z])", name):
        return "linear"
    if name.endswith("micro"):
        return "micro"
    return "db" if re.search(r"db(?![a-z])|nrdb", name) else None


def likely_unit(name: str) -> Unit | None:
    return stated_unit(name) or ("db" if CHANNEL.search(name) else None)
