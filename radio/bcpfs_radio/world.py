"""A scenario made concrete: its operators, and each region's users, channels and traffic."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_ledger.validators import MAX_OPERATORS
from bcpfs_radio.city.model import City, build_city
from bcpfs_radio.model.channel import Channel, FadingChannel, Ints, ReplayChannel
from bcpfs_radio.model.fading import BlockFading, ClarkeFading, Fading, Floats, NoFading
from bcpfs_radio.model.seeds import Seeds, Stream
from bcpfs_radio.model.subbands import selective_fading
from bcpfs_radio.model.traffic import Buffers, Demand, Flags
from bcpfs_radio.scenario.settings import MAX_SCENARIO_REGIONS, MAX_SCENARIO_USERS, Scenario
from bcpfs_radio.traces.assignment import TraceAssignment
from bcpfs_radio.traces.formats.recording import Replay
from bcpfs_radio.traces.reader import read_trace
from bcpfs_radio.traces.series import MeasuredTrace

_OPERATORS, _USERS = 4, 10
_MAX_TTI_SAMPLES, _MAX_SLOT_SAMPLES = 400_000, 10_000_000
_PAPER_RANGE_DB = (-20.0, -10.0)
# CQI 1 needs -2.1 dB, so in the paper's range the CQI model would serve almost nobody.
_CQI_RANGE_DB = (0.0, 20.0)
_CQI_NOTE = (
    "CQI rates leave out guard bands, control and pilots: CQI 15 at 5 MHz is 27.8 Mbit/s here, "
    "where LTE carries 18.3. Real rates are about a third lower in every scheme."
)


@dataclass(frozen=True)
class RegionModel:
    name: str
    users: list[str]  # in order of registration
    home: Ints  # [users], the index of each user's operator; never decreasing
    radio: Channel | City  # a city in steering
    scenario: Scenario
    seeds: Seeds

    @property
    def channel(self) -> Channel:
        if isinstance(self.radio, City):
            raise InputError("this needs the paper's mode or instant mode: steering has a city")
        return self.radio

    @property
    def city(self) -> City:
        assert isinstance(self.radio, City)
        return self.radio

    @property
    def own(self) -> Flags:
        """[operators, users]: whose each user is."""
        own: Flags = self.home == np.arange(len(self.channel.mean_snr))[:, None]
        return own

    def demand(self) -> Demand:
        """The region's arrivals, from slot 1."""
        return Demand(self.scenario, self.seeds, len(self.users))

    def buffers(self) -> Buffers:
        """Empty queues, for one scheduler."""
        return Buffers(self.scenario, len(self.users))


@dataclass(frozen=True)
class World:
    scenario: Scenario
    operators: list[str]
    regions: list[RegionModel]
    slots: int | None
    notes: list[str]  # what was assumed about the traces and the rates

    @property
    def users(self) -> list[str]:
        return [user for region in self.regions for user in region.users]


def build_world(scenario: Scenario, replication: int = 0, *, fresh_users: bool = False) -> World:
    """Read the scenario's traces and draw its users. Raises InputError where they don't fit.

    Each `replication` has other fading and traffic, and with `fresh_users` other users too.
    """
    scenario.check_slot()
    seeds = [
        Seeds(scenario.seed, region, replication, fresh_users)
        for region in range(MAX_SCENARIO_REGIONS)
    ]
    traces = [read_trace(path, scenario.trace_columns) for path in scenario.traces]
    measured = [trace for trace in traces if isinstance(trace, MeasuredTrace)]
    if scenario.is_city:
        if len(measured) < len(traces):
            raise InputError("steering takes measured traces, and no slot-by-slot recording")
        drives = TraceAssignment(scenario, measured, _OPERATORS) if measured else None
        return _world_of(build_city(scenario, replication, drives))
    channels: list[Channel]
    slots, notes = scenario.slot_count, []
    if traces and isinstance(traces[0], Replay) and len(traces) == 1:
        channels, slots = _replayed(scenario, traces[0])
    elif len(measured) < len(traces):
        raise InputError("a slot-by-slot recording sets every channel, so give no other trace")
    elif measured:
        assignment = TraceAssignment(scenario, measured, _OPERATORS)
        _check_size(scenario, assignment.operators, assignment.users)
        channels = [_measured(scenario, assignment, each) for each in seeds[: scenario.regions]]
        notes = assignment.notes
    else:
        channels = [_drawn(scenario, each) for each in seeds[: scenario.regions]]
    if scenario.model == "cqi":
        notes = [*notes, _CQI_NOTE]

    operators, users = channels[0].mean_snr.shape
    regions = [
        RegionModel(
            name=f"r{index + 1}",
            users=[f"ue-{index * users + user + 1}" for user in range(users)],
            home=_homes(scenario, operators, users),
            radio=channel,
            scenario=scenario,
            seeds=seeds[index],
        )
        for index, channel in enumerate(channels)
    ]
    return World(scenario, [f"op{k + 1}" for k in range(operators)], regions, slots, notes)


def _world_of(city: City) -> World:
    scenario, users = city.scenario, [f"ue-{user + 1}" for user in range(len(city.home))]
    region = RegionModel("r1", users, city.home, city, scenario, city.seeds)
    operators = [f"op{k + 1}" for k in range(city.operators)]
    return World(scenario, operators, [region], scenario.slot_count, city.notes)


def _homes(scenario: Scenario, operators: int, users: int) -> Ints:
    if isinstance(scenario.users, Sequence):
        return np.repeat(np.arange(operators), scenario.users)
    return np.arange(users) * min(operators, users) // users


def _check_size(scenario: Scenario, operators: int, users: int) -> None:
    if operators > MAX_OPERATORS:
        raise InputError(f"{operators} operators are more than the limit of {MAX_OPERATORS}")
    if users > MAX_SCENARIO_USERS:
        raise InputError(
            f"{users:,} users in a region are more than the limit of {MAX_SCENARIO_USERS:,}"
        )
    in_tti = operators * users * scenario.subband_count
    if in_tti > _MAX_TTI_SAMPLES or in_tti * scenario.ttis > _MAX_SLOT_SAMPLES:
        raise InputError(
            f"operators × users × subbands is {in_tti:,}, or {in_tti * scenario.ttis:,} a slot: "
            f"the limits are {_MAX_TTI_SAMPLES:,} in a TTI and {_MAX_SLOT_SAMPLES:,} in a slot"
        )


def _check_fit(scenario: Scenario, source: str, operators: int, users: int) -> None:
    _check_size(scenario, operators, users)
    if scenario.operators not in (None, operators):
        raise InputError(f"{source} has {operators} operators, not {scenario.operators}")
    if (wanted := scenario.users_in_region(operators)) not in (None, users):
        each = f"{operators} × {scenario.users}" if isinstance(scenario.users, int) else wanted
        raise InputError(f"{source} has {users} users in all, not {each}")


def _replayed(scenario: Scenario, replay: Replay) -> tuple[list[Channel], int]:
    source, regions = scenario.traces[0], replay.snr_micro
    slots = min(len(region) for region in regions)
    _check_fit(scenario, source, *regions[0].shape[1:])
    if scenario.regions not in (1, len(regions)) or len(regions) > MAX_SCENARIO_REGIONS:
        raise InputError(f"{source} has {len(regions)} region(s), not {scenario.regions}")
    if (wanted := scenario.slot_count or slots) > slots:
        raise InputError(f"{source} has only {slots} slots, not {wanted}")
    if scenario.speed_kmh is not None:
        raise InputError(f"{source} is replayed exactly, so speed_kmh can't apply to it")
    return [ReplayChannel(region, scenario.slot_ms) for region in regions], wanted


def _drawn(scenario: Scenario, seeds: Seeds) -> Channel:
    if scenario.mean_snr is not None:
        means = np.array(scenario.mean_snr, np.float64)
        _check_fit(scenario, "mean_snr", *means.shape)
    else:
        operators = scenario.operators or _OPERATORS
        users = scenario.users_in_region(operators) or operators * _USERS
        _check_size(scenario, operators, users)
        usual_db = _CQI_RANGE_DB if scenario.model == "cqi" else _PAPER_RANGE_DB
        low_db, high_db = scenario.snr_range_db or usual_db
        means_db = seeds.generator(Stream.MEANS).uniform(low_db, high_db, users)
        means = 10 ** (means_db / 10) * _spread(scenario, seeds, operators, users)
    fading = _fading(scenario, seeds, means.size)
    return FadingChannel(means, fading, scenario.slot_ms, zero_is_dead=_zero_is_dead(scenario))


def _measured(scenario: Scenario, assignment: TraceAssignment, seeds: Seeds) -> Channel:
    means, index, heard = assignment.region(seeds.region)
    # Without fading, a trace is played as it was measured.
    exact = assignment.per_operator or scenario.fading == "none"
    scale = heard * (1.0 if exact else _spread(scenario, seeds, *heard.shape))
    return FadingChannel(
        scale,
        _fading(scenario, seeds, scale.size),
        scenario.slot_ms,
        measured=means,
        measured_index=index,
        zero_is_dead=_zero_is_dead(scenario),
    )


def _zero_is_dead(scenario: Scenario) -> bool:
    return scenario.profile != "solidity"


def _spread(scenario: Scenario, seeds: Seeds, operators: int, users: int) -> Floats:
    """Factors [operators, users] within 1 ± δ whose mean over the operators is exactly 1."""
    offsets = seeds.generator(Stream.SPREAD).uniform(-1, 1, (operators, users))
    offsets -= offsets.mean(axis=0)
    factors: Floats = 1 + scenario.delta * offsets / np.maximum(1, np.abs(offsets).max(axis=0))
    return factors


def _fading(scenario: Scenario, seeds: Seeds, links: int) -> Fading:
    if scenario.fading == "none":
        return NoFading(links)
    if scenario.subband_count > 1:
        return selective_fading(scenario, seeds, links)
    if scenario.doppler_hz is not None:
        return ClarkeFading(seeds, links, scenario.doppler_hz)
    return BlockFading(seeds, links, scenario.coherence_ms)
