"""Reads a list of real sites: a table with a row for each site, antenna or band."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_ledger.validators import MAX_OPERATORS
from bcpfs_radio.city.sites import SECTORS_DEG, BoundedArea, Points, Sites
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.scenario.city import MAX_CITY_CELLS
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.text import decode_text, read_bytes
from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import TableHeader, find_header, listed, top_lines
from bcpfs_radio.traces.delimited.numbers import parse_numbers, refuse_ambiguous_thousands
from bcpfs_radio.traces.delimited.table import Column, DelimitedTable
from bcpfs_radio.traces.identities import labels_of, placeholders

_LIMIT_BYTES = 16 << 20
_EARTH_RADIUS_M, _FARTHEST_M = 6_371_000, 50_000
_SAME_SITE_M, _SAME_MAST_M = 5.0, 25.0


def _with_units(stems: str, *units: str) -> tuple[str, ...]:
    return tuple(stem + unit for stem in stems.split() for unit in ("", *units))


_NAMES = {  # in lower case, and without punctuation or accented letters
    "operator": (
        *names.OPERATORS,
        *_with_units("operateur oprateur nomop network licensee mnc net"),
    ),
    "east": _with_units("x easting east", "m"),
    "north": _with_units("y northing north", "m"),
    "latitude": _with_units("latitude lat", "deg", "wgs84"),
    "longitude": _with_units("longitude lon long lng", "deg", "wgs84"),
    "height": _with_units("height antennaheight hauteur", "m"),
    "azimuth": _with_units("azimuth azimut bearing", "deg"),
    "band": _with_units("band frequency freq bande", "mhz", "ghz"),
    "bandwidth": _with_units("bandwidth bw", "mhz"),
}
# The downlink of the commonest bands of 3GPP TS 36.101 and 38.101, in MHz.
_BAND_MHZ = {
    1: 2140, 2: 1960, 3: 1840, 4: 2130, 5: 880, 7: 2655, 8: 940, 12: 740, 13: 750, 20: 805,
    25: 1960, 28: 780, 38: 2595, 40: 2350, 41: 2595, 66: 2155, 71: 635, 77: 3750, 78: 3550,
}  # fmt: skip


class SiteList(NamedTuple):
    sites: Sites
    carrier_ghz: list[float]  # of each operator
    bandwidth_mhz: list[float]
    notes: list[str]  # what was assumed


def read_sites(path: str | Path, scenario: Scenario) -> SiteList:
    """What the file leaves out comes from the scenario. Raises InputError."""
    notes: list[str] = []
    try:
        found = _sites(_columns(Path(path), notes), scenario, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return found._replace(notes=[f"{path}: {note}" for note in notes])


def _columns(path: Path, notes: list[str]) -> dict[str, Column]:
    def has_places(header: TableHeader) -> bool:
        pairs = (("east", "north"), ("latitude", "longitude"))
        return any(all(header.has(*_NAMES[key]) for key in pair) for pair in pairs)

    data = decode_text(read_bytes(path, _LIMIT_BYTES)).rstrip("\n").encode()
    header = find_header(top_lines(data), has_places)
    if header is None:
        raise InputError("found no columns of places: x and y in metres, or lat and lon in degrees")
    found = {key: header.find(*known) for key, known in _NAMES.items()}
    if found["operator"] is None:
        raise InputError(f"found no column named operator among {listed(header.written)}")
    # Degrees mean the same everywhere, where x and y may be of any projection.
    has_degrees = None not in (found["latitude"], found["longitude"])
    unused = ("east", "north") if has_degrees else ("latitude", "longitude")
    used = {key: at for key, at in found.items() if at is not None and key not in unused}
    if others := [
        name for at, name in enumerate(header.written) if name and at not in used.values()
    ]:
        notes.append(f"these columns are not used: {listed(others)}")
    columns = DelimitedTable(header, data).read(list(used.values()), notes)
    return {key: columns[at] for key, at in used.items()}


def _sites(columns: dict[str, Column], scenario: Scenario, notes: list[str]) -> SiteList:
    places_m, labels = _places_m(columns), labels_of(columns["operator"])
    if nobody := placeholders("operator", labels):
        raise columns["operator"].error(labels.among(*nobody).argmax(), "but every row needs one")
    if len(labels.distinct) > MAX_OPERATORS:
        raise InputError(
            f"{len(labels.distinct):,} operators are over the limit of {MAX_OPERATORS}"
        )
    if scenario.operators not in (None, len(labels.distinct)):
        raise InputError(f"it has {len(labels.distinct)} operators, not {scenario.operators}")
    # Shorter names first, so that op2 comes before op10.
    in_order = sorted(labels.distinct, key=lambda name: (len(name), name.casefold()))
    operator = np.array([in_order.index(name) for name in labels.distinct])[labels.codes]

    rows = len(operator)
    height_m = _numbers(columns.get("height"), rows, "m", 0, 500)
    azimuth_deg = _numbers(columns.get("azimuth"), rows, "°", -360, 360) % 360
    band_ghz = _bands_ghz(columns["band"]) if "band" in columns else np.full(rows, np.nan)
    width_mhz = _numbers(columns.get("bandwidth"), rows, "mhz", 1, 400)
    carriers_ghz, widths_mhz = [], []
    sites: list[Ints] = []  # the rows of each
    for k, name in enumerate(in_order):
        own = operator == k
        carriers_ghz.append(_commonest(band_ghz[own], scenario.carrier_ghz))
        on_band = own & ~(np.abs(band_ghz - carriers_ghz[-1]) > 0)
        widths_mhz.append(_commonest(width_mhz[on_band], scenario.bandwidth_hz / 1e6))
        found = _groups(places_m, np.flatnonzero(own), _SAME_SITE_M)
        sites += found
        band = f"{widths_mhz[-1]:g} MHz at {carriers_ghz[-1]:g} GHz"
        notes.append(f"op{k + 1} is {name}, with {len(found):,} site(s) and {band}")
        if (own & ~on_band).any():
            notes.append(f"{name} has several bands, and all its sites are given its commonest")

    if len(sites) < rows:
        notes.append(f"an operator's rows within {_SAME_SITE_M:g} m of each other are one site")
    firsts = np.array([site[0] for site in sites])
    heights_m = np.array([_commonest(height_m[site], math.nan) for site in sites])
    azimuths = [np.unique(azimuth_deg[site][np.isfinite(azimuth_deg[site])]) for site in sites]
    if unknown := int(np.isnan(heights_m).sum()):
        notes.append(f"{unknown:,} site(s) have no height, and get {scenario.city.height_m:g} m")
    if unknown := sum(not len(each) for each in azimuths):
        notes.append(f"{unknown:,} site(s) have no azimuth, and get sectors at 0°, 120° and 240°")
    azimuths = [each if len(each) else np.array(SECTORS_DEG) for each in azimuths]
    masts = np.zeros(len(sites), np.int64)
    for mast, together in enumerate(_groups(places_m[firsts], np.arange(len(sites)), _SAME_MAST_M)):
        masts[together] = mast
    area = BoundedArea(places_m[firsts], len(sites) / len(in_order))
    notes.append(
        f"users are spread over the {area.square_km:.3g} km² between the sites, and those within "
        f"{area.margin_m:.0f} m of its edge are left out of the results"
    )
    found_sites = Sites(
        area=area,
        position_m=places_m[firsts],
        height_m=np.maximum(np.nan_to_num(heights_m, nan=scenario.city.height_m), 2),
        operator=operator[firsts],
        mast=masts,
        cell_site=np.arange(len(sites)).repeat([len(each) for each in azimuths]),
        cell_azimuth_deg=np.concatenate(azimuths),
    )
    return SiteList(found_sites, carriers_ghz, widths_mhz, notes)


def _places_m(columns: dict[str, Column]) -> Points:
    """From the middle of the sites."""
    if "latitude" in columns:
        east, north = _place(columns["longitude"], "°", 360), _place(columns["latitude"], "°", 90)
        east = ((east - east[0] + 180) % 360 - 180) * np.cos(np.radians(np.median(north)))
        lines, scale_m, advice = columns["latitude"].lines, np.radians(_EARTH_RADIUS_M), ""
    else:
        # As one column, so that a y of 6,862,877 shows what the comma is in an x of 651,004.
        x, y = columns["east"], columns["north"]
        both = Column("x or y", np.append(x.fields, y.fields), np.append(x.lines, y.lines))
        if not (
            np.strings.count(both.fields, b",") + np.strings.count(both.fields, b".") > 1
        ).any():
            refuse_ambiguous_thousands(both, ",")
            refuse_ambiguous_thousands(both, ".")
        east, north = np.split(_place(both, "m", 1e8), 2)
        lines, scale_m = x.lines, 1
        advice = ": write metres ungrouped, or name columns of degrees lon and lat"
    places_m: Points = scale_m * (east - np.median(east) + 1j * (north - np.median(north)))
    farthest = np.abs(places_m).argmax()
    if (away_m := abs(places_m[farthest])) > _FARTHEST_M:
        raise InputError(
            f"line {lines[farthest]}: this site is {away_m / 1000:,.0f} km from the middle of the "
            f"others, and the limit is {_FARTHEST_M // 1000} km: keep the rows of one city"
        )
    if away_m < 10 * _SAME_SITE_M:
        raise InputError(f"all sites are within {away_m:.2g} m of one place{advice}")
    return places_m


def _place(column: Column, unit: str, limit: float) -> Floats:
    values = _numbers(column, 0, unit, -limit, limit)
    if np.isnan(values).any():
        raise column.error(np.isnan(values).argmax(), "but every site needs a place")
    return values


def _numbers(column: Column | None, rows: int, unit: str, low: float, high: float) -> Floats:
    """NaN where the value, or the whole column, is missing."""
    if column is None:
        return np.full(rows, np.nan)
    values = parse_numbers(column, unit)
    if (is_wrong := (values < low) | (values > high)).any():
        raise column.error(is_wrong.argmax(), f"but must be from {low:,.0f} to {high:,.0f}")
    return values


def _bands_ghz(column: Column) -> Floats:
    """`1800`, `LTE 1800`, `1.8 GHz`, `B3` and `3` are all understood."""
    labels, values_ghz = labels_of(column, blank_allowed=True), []
    for code, label in enumerate(labels.distinct):
        text = re.sub(r"\b[2-5]g\b", "", label.lower()).replace(",", ".")
        text = re.sub(r"(?<=\d)\s(?=\d{3})", "", text)
        numbers = re.findall(r"\d+(?:\.\d+)?", text)
        value = float(numbers[0]) if len(numbers) == 1 else math.inf if numbers else math.nan
        if value >= 400:
            value /= 1000
        elif value.is_integer() and "ghz" not in text + column.name.lower():
            value = _BAND_MHZ.get(int(value), math.inf) / 1000
        if value < 0.4 or value > 100:
            row = (labels.codes == code).argmax()
            raise column.error(row, "which is not one known band; give its frequency in MHz")
        values_ghz.append(value)
    return np.array(values_ghz)[labels.codes]


def _commonest(values: Floats, otherwise: float) -> float:
    """The highest, of those that are as common."""
    counts = Counter(values[np.isfinite(values)].tolist())
    return float(max(counts, key=lambda value: (counts[value], value), default=otherwise))


def _groups(places_m: Points, rows: Ints, reach_m: float) -> list[Ints]:
    """The rows, in groups around their westernmost. The order of a file's rows changes nothing."""
    left, groups = rows[places_m[rows].argsort()], []
    while len(left):
        is_near = np.abs(places_m[left] - places_m[left[0]]) <= reach_m
        groups.append(left[is_near])
        left = left[~is_near]
        if len(groups) > MAX_CITY_CELLS:
            raise InputError(f"its sites have more than the limit of {MAX_CITY_CELLS:,} cells")
    return groups
