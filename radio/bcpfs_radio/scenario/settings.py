"""What a run is made of. `bcpfs demo`, `bcpfs radio` and `bcpfs simulate` all take a Scenario."""

import math
import os
from collections.abc import Sequence
from typing import Literal

import msgspec

from bcpfs_contracts.arithmetic.rates import MAX_BANDWIDTH_HZ, CqiMapping, Profile, RateModel
from bcpfs_contracts.common.genesis import Fairness, Mode
from bcpfs_contracts.common.limits import (
    MAX_ALPHA_INVERSE,
    MAX_CHOICES,
    MAX_SUBBANDS,
    MAX_TTIS,
    MIN_ALPHA_INVERSE,
)
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.validators import MAX_OPERATORS
from bcpfs_radio.scenario.checks import one_of, within
from bcpfs_radio.scenario.city import (
    GRIDS,
    MAX_CITY_SLOT_MS,
    CitySettings,
    PerOperator,
    per_operator,
)
from bcpfs_radio.trace_columns import TraceColumns

Fading = Literal["rayleigh", "none"]
TrafficModel = Literal["full", "constant", "bursty"]
Direction = Literal["downlink", "uplink", "mixed"]

MAX_SCENARIO_REGIONS = 64
MAX_SCENARIO_USERS = 10_000  # in one region
MAX_SNR_DB = 80


class _Usual(int):
    """A default that the mode may replace. A number that was given is a plain int."""


_STEERING_DEFAULTS = {"slot_ms": 250, "bandwidth_hz": 20_000_000, "fairness": "operators"}
MODE_KEYS = tuple(_STEERING_DEFAULTS)
CITY_KEYS = ("sites", "rings", "load_mbps", "carriers")
_NOT_IN_A_CITY = (
    *("regions", "tti_ms", "csi_age_ms", "subbands", "delay_spread_ns", "snr_range_db"),
    *("mean_snr", "delta", "fading", "coherence_ms", "traffic", "churn", "profile"),
)


class Traffic(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What each user has to send. With `mixed`, every second user sends on the uplink."""

    model: TrafficModel = "full"
    direction: Direction = "downlink"
    rate_kbps: float = 10.0  # the long-run mean of one user
    burst_ms: float = 1000.0  # mean length of a burst
    pause_ms: float = 4000.0  # mean time between bursts
    buffer_bytes: int = 1_000_000  # what arrives at a full buffer is dropped

    def __post_init__(self) -> None:
        one_of("traffic model", self.model, TrafficModel)
        one_of("traffic direction", self.direction, Direction)
        within("traffic rate_kbps", self.rate_kbps, 0.001, 10**7)
        within("traffic burst_ms", self.burst_ms, 1, 10**7)
        within("traffic pause_ms", self.pause_ms, 1, 10**7)
        within("traffic buffer_bytes", self.buffer_bytes, 1, 10**9)


class Churn(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Users come and go: the mean lengths of their exponential stays and absences."""

    stay_s: float = 60.0
    away_s: float = 20.0

    def __post_init__(self) -> None:
        within("churn stay_s", self.stay_s, 0.001, 10**7)
        within("churn away_s", self.away_s, 0.001, 10**7)


class Scenario(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A run's settings. The defaults are the paper's: 50 ms, 1 MHz, -20 to -10 dB, α = 1/10000.

    A count left at None comes from `traces` or `mean_snr` where they give it. Otherwise there are
    4 operators with 10 users each, and no last slot.

    Steering runs in a city, with slots of 250 ms, 20 MHz, 20 users for each cell, and the guards
    between operators.
    """

    operators: int | None = None
    users: int | Sequence[int] | None = None  # in a region: of every operator, or of each in turn
    regions: int = 1
    slots: int | None = None
    seconds: float | None = None  # in place of slots
    slot_ms: int = _Usual(50)
    lockstep: bool = False
    seed: int = 1
    mode: Mode = "paper"
    fairness: Fairness = "users"

    tti_ms: float | None = None  # 1 in instant mode, and the slot in the paper's
    csi_age_ms: float = 0.0  # how old the channel is that any scheduler sees
    subbands: int | None = None
    delay_spread_ns: float = 300.0  # RMS; sets how alike the subbands fade

    rate_model: RateModel | None = None  # shannon; linear in the solidity profile
    profile: Profile = "default"
    cqi_table: int = 1
    cqi_mapping: CqiMapping = "link"
    bandwidth_hz: int = _Usual(1_000_000)
    alpha_inverse: int = 10_000

    snr_range_db: tuple[float, float] | None = None  # users' means are uniform in it
    mean_snr: Sequence[Sequence[float]] | None = None  # linear, [operators][all users]
    delta: float = 0.1  # an operator's mean for a user is within ±δ of that user's mean
    fading: Fading = "rayleigh"
    coherence_ms: float = 50.0  # of block fading
    speed_kmh: float | None = None  # Clarke's fading in place of block fading
    carrier_ghz: float = 2.0
    traces: Sequence[str] = ()
    trace_period_ms: float | None = None  # of a trace without times; a slot by default
    trace_columns: TraceColumns = TraceColumns()

    traffic: Traffic = Traffic()
    churn: Churn | None = None

    sites: str | None = None  # own, the default; shared; or a file of real sites
    rings: int | None = None  # of a grid's sites around its first: 1, the default, or 2
    load_mbps: PerOperator | None = None  # of files, offered to each cell; 22 on 20 MHz by default
    carriers: int = 1  # that a handset uses at once
    city: CitySettings = CitySettings()

    def __post_init__(self) -> None:
        for key, in_steering in _STEERING_DEFAULTS.items():
            if isinstance(value := getattr(self, key), _Usual) or value == "users":
                usual = value if value == "users" else int(value)
                msgspec.structs.force_setattr(self, key, in_steering if self.is_city else usual)
        if isinstance(self.traces, str):
            raise InputError("traces must be a list of files")
        msgspec.structs.force_setattr(self, "traces", tuple(map(os.fspath, self.traces)))
        within("operators", self.operators, 1, MAX_OPERATORS)
        self._check_users()
        within("regions", self.regions, 1, MAX_SCENARIO_REGIONS)
        within("slots", self.slots, 1, 10**9)
        within("seconds", self.seconds, 0.001, 10**7)
        if self.slots is not None and self.seconds is not None:
            raise InputError("slots and seconds both set the run's length; give only one")
        within("slot_ms", self.slot_ms, 1, 60_000)
        within("seed", self.seed, 0, 2**63 - 1)
        one_of("rate_model", self.rate_model, RateModel)
        one_of("profile", self.profile, Profile)
        within("cqi_table", self.cqi_table, 1, 3)
        one_of("cqi_mapping", self.cqi_mapping, CqiMapping)
        one_of("fading", self.fading, Fading)
        within("bandwidth_hz", self.bandwidth_hz, 1000, MAX_BANDWIDTH_HZ)
        within("alpha_inverse", self.alpha_inverse, MIN_ALPHA_INVERSE, MAX_ALPHA_INVERSE)
        within("delta", self.delta, 0, 0.99)
        within("coherence_ms", self.coherence_ms, 0.1, 10**9)
        within("speed_kmh", self.speed_kmh, 0, 1000)
        within("carrier_ghz", self.carrier_ghz, 0.1, 100)
        within("trace_period_ms", self.trace_period_ms, 0.001, 10**9)
        if self.speed_kmh is not None and self.fading == "none":
            raise InputError("speed_kmh has no effect without fading; leave one of them out")
        self._check_means()
        self._check_ttis()
        self._check_city()
        if self.profile == "solidity":
            self._check_solidity()

    def _check_users(self) -> None:
        if not isinstance(self.users, Sequence):
            within("users", self.users, 1, MAX_SCENARIO_USERS)
            return
        counts = tuple(self.users)
        within("the number of operators that users lists", len(counts), 1, MAX_OPERATORS)
        for count in counts:
            within("users", count, 1, MAX_SCENARIO_USERS)
        if self.operators not in (None, len(counts)):
            raise InputError(f"users lists {len(counts)} operators, not {self.operators}")
        msgspec.structs.force_setattr(self, "users", counts)
        msgspec.structs.force_setattr(self, "operators", len(counts))

    def _check_ttis(self) -> None:
        one_of("mode", self.mode, Mode)
        one_of("fairness", self.fairness, Fairness)
        within("tti_ms", self.tti_ms, 0.01, 60_000)
        within("csi_age_ms", self.csi_age_ms, 0, 60_000)
        within("subbands", self.subbands, 1, MAX_SUBBANDS)
        within("delay_spread_ns", self.delay_spread_ns, 0, 100_000)

    def _check_city(self) -> None:
        if self.sites is not None:
            sites = os.fspath(self.sites)
            grid = sites.strip().lower()
            msgspec.structs.force_setattr(self, "sites", grid if grid in GRIDS else sites)
        load_mbps = per_operator("load_mbps", self.load_mbps, 0, 10_000)
        msgspec.structs.force_setattr(self, "load_mbps", load_mbps)
        within("rings", self.rings, 1, 2)
        within("carriers", self.carriers, 1, 2)
        defaults = dict(zip(self.__struct_fields__, self.__struct_defaults__, strict=True))
        for key in _NOT_IN_A_CITY if self.is_city else (*CITY_KEYS, "city"):
            if getattr(self, key) != defaults[key]:
                raise InputError(
                    f"{key} has no effect in steering's city: see load_mbps and [city]"
                    if self.is_city
                    else f"{key} is a setting of the city, which needs the mode steering"
                )
        if self.traces and (self.sites or self.rings):
            raise InputError("a trace takes the place of the city's sites; give only one of them")
        if self.rings and self.sites not in (None, *GRIDS):
            raise InputError("rings is the size of a grid, so it can't go with a file of sites")
        if self.is_city:
            within("a city's slot_ms", self.slot_ms, 10, MAX_CITY_SLOT_MS)

    def check_slot(self) -> None:
        """That the TTIs fit the slot. It waits for a world, since a network may set the slot."""
        ttis = self.slot_ms / self.tti_length_ms
        if not math.isclose(ttis, round(ttis)):
            raise InputError(
                f"a slot of {self.slot_ms} ms is no whole number of {self.tti_length_ms:g} ms TTIs"
            )
        if self.ttis > MAX_TTIS:
            raise InputError(
                f"a slot may have {MAX_TTIS:,} TTIs, not {self.ttis:,}: "
                "raise tti_ms, or shorten the slot"
            )
        if self.ttis * self.subband_count > MAX_CHOICES:
            raise InputError(f"a slot may have {MAX_CHOICES:,} TTIs × subbands: raise tti_ms")

    def _check_means(self) -> None:
        sources = [key for key in ("snr_range_db", "mean_snr", "traces") if getattr(self, key)]
        if len(sources) > 1:
            raise InputError(f"{' and '.join(sources)} both set the mean SNRs; give only one")
        if self.snr_range_db is not None:
            within("the low end of snr_range_db", self.snr_range_db[0], -60, MAX_SNR_DB)
            within("the high end of snr_range_db", *self.snr_range_db[::-1], MAX_SNR_DB)
        if self.mean_snr is not None:
            rows = tuple(tuple(map(float, row)) for row in self.mean_snr)
            if len({len(row) for row in rows}) != 1 or not rows[0]:
                raise InputError("mean_snr needs one row per operator, each with every user")
            for row in rows:
                for mean in row:
                    within("mean_snr (linear, not dB)", mean, 0, 10 ** (MAX_SNR_DB // 10))
            msgspec.structs.force_setattr(self, "mean_snr", rows)

    def _check_solidity(self) -> None:
        if self.rate_model not in (None, "linear"):
            raise InputError(f"the solidity profile has linear rates, not {self.rate_model}")
        if (self.bandwidth_hz, self.alpha_inverse) != (1_000_000, 10_000):
            raise InputError("the solidity profile fixes bandwidth at 1 MHz and α at 1/10000")
        if self.is_by_tti or self.fairness != "users":
            raise InputError(
                "the solidity profile is the paper's scheme alone: "
                "it takes no mode, fairness, tti_ms, subbands or csi_age_ms"
            )

    def users_in_region(self, operators: int) -> int | None:
        """How many users the scenario asks for in one region, if it says."""
        if isinstance(self.users, Sequence):
            return sum(self.users)
        return None if self.users is None else self.users * operators

    @property
    def is_city(self) -> bool:
        """Whether it runs in many cells, or on measured drives, with ordinary handsets."""
        return self.mode == "steering"

    @property
    def slot_count(self) -> int | None:
        """The run's length, however it was given."""
        return self.slots if self.seconds is None else math.ceil(1000 * self.seconds / self.slot_ms)

    @property
    def warmup_slots(self) -> int:
        """How many of a city's first slots its results leave out."""
        slots = round(1000 * self.city.warmup_s / self.slot_ms)
        return min(slots, self.slot_count // 3) if self.slot_count else slots

    @property
    def is_by_tti(self) -> bool:
        """Whether the channel moves within a slot. If not, this is the paper's frozen radio."""
        is_asked = self.tti_ms is not None or self.subbands is not None or self.csi_age_ms > 0
        return is_asked or self.mode == "instant"

    @property
    def tti_length_ms(self) -> float:
        """The TTI in force."""
        return self.tti_ms or (1.0 if self.mode == "instant" else float(self.slot_ms))

    @property
    def ttis(self) -> int:
        """In one slot."""
        return round(self.slot_ms / self.tti_length_ms)

    @property
    def subband_count(self) -> int:
        return self.subbands or 1

    @property
    def model(self) -> RateModel:
        """The rate model in force."""
        return self.rate_model or ("linear" if self.profile == "solidity" else "shannon")

    @property
    def doppler_hz(self) -> float | None:
        """The largest Doppler shift, f_D = v·f/c; None with block fading."""
        if self.speed_kmh is None:
            return None
        return self.speed_kmh / 3.6 * self.carrier_ghz * 1e9 / 299_792_458
