"""The `[city]` table: the settings of steering's city that have no flag."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import msgspec

from bcpfs_ledger.validators import MAX_OPERATORS
from bcpfs_radio.scenario.checks import within

PerOperator: TypeAlias = float | Sequence[float]
"""One value for every operator, or each one's in turn."""

GRIDS = ("own", "shared")
MAX_CITY_CELLS = 1024
MAX_LOAD_BPS_PER_HZ = 2.5  # a cell among busy neighbours carries about 1.6
MAX_CITY_SLOT_MS = 1000

_RANGES: dict[str, tuple[float, float]] = {
    "spacing_m": (100, 5000),
    "height_m": (5, 150),
    "power_dbm": (20, 60),
    "tilt_deg": (0, 30),
    "indoor_fraction": (0, 1),
    "high_loss_fraction": (0, 1),
    "driving_fraction": (0, 1),
    "drive_kmh": (3, 500),
    "hot_spots": (0, 1000),
    "hot_spot_fraction": (0, 1),
    "hot_spot_radius_m": (1, 1000),
    "file_mb": (0.1, 1000),
    "give_up_s": (1, 600),
    "noise_figure_db": (0, 20),
    "steerable_fraction": (0, 1),
    "error_db": (0, 20),
    "pause_ms": (0, 1000),
    "step_ms": (0.5, 5),
    "csi_age_ms": (1, 200),
    "pf_window_ms": (10, 10_000),
    "warmup_s": (0, 600),
    "target_p5_mbps": (0.1, 1000),
}
_LISTED_RANGES = {
    "carrier_ghz": (0.4, 100),
    "bandwidth_mhz": (1, 400),
    "full_buffers": (0, 1000),
    "lend_percent": (0, 100),
}


class CitySettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The defaults are those of 3GPP's urban macro scenario, TR 38.901."""

    spacing_m: float = 500.0  # between the sites of a grid
    height_m: float = 25.0  # of a site whose height no file gives
    power_dbm: float = 49.0
    tilt_deg: float = 12.0
    carrier_ghz: PerOperator | None = None  # else the site file's, or else the scenario's
    bandwidth_mhz: PerOperator | None = None  # likewise

    indoor_fraction: float = 0.8  # these users stand still
    high_loss_fraction: float = 0.2  # of those indoors
    driving_fraction: float = 0.0  # of those outdoors; the others go at the scenario's speed_kmh
    drive_kmh: float = 30.0
    hot_spots: int = 0
    hot_spot_fraction: float = 0.5  # of the users, if there are hot spots
    hot_spot_radius_m: float = 50.0

    file_mb: float = 0.5
    give_up_s: float = 8.0
    full_buffers: PerOperator = 0.0  # users for each cell who always have data

    noise_figure_db: float = 9.0
    steerable_fraction: float = 1.0
    error_db: float = 2.0  # of a handset's measurement of a carrier that it is not on
    pause_ms: float = 40.0  # of a move or a handover within a file

    step_ms: float = 5.0  # each cell decides this often; 1 is every TTI
    csi_age_ms: float = 5.0  # rounded to whole steps
    pf_window_ms: float = 100.0

    lend_percent: PerOperator = 0.0  # in a simulation; on a network, it is one of a host's terms
    warmup_s: float = 20.0  # left out of the results; never more than a third of the run
    target_p5_mbps: float | None = None  # for the traffic that a sweep of loads finds carried

    def __post_init__(self) -> None:
        for key, (low, high) in _RANGES.items():
            within(f"city {key}", getattr(self, key), low, high)
        for key, (low, high) in _LISTED_RANGES.items():
            value = per_operator(f"city {key}", getattr(self, key), low, high)
            msgspec.structs.force_setattr(self, key, value)


def per_operator(
    name: str, value: PerOperator | None, low: float, high: float
) -> PerOperator | None:
    """The value, checked; a list becomes a tuple, or a number if it holds only one."""
    values = tuple(value) if isinstance(value, Iterable) else (value,)
    within(f"the number of operators that {name} lists", len(values), 1, MAX_OPERATORS)
    for each in values:
        within(name, each, low, high)
    return values[0] if len(values) == 1 else tuple(float(each or 0) for each in values)
