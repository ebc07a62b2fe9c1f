"""Pooling over a local chain: the real contracts and O-DUs, without consensus or signatures."""

from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from random import Random

import msgspec
import numpy as np

from bcpfs.cluster.founding import genesis_of
from bcpfs.demo.run import blueprint_of
from bcpfs_contracts.common.events import Disputed, Event, Rejected, Scheduled, Weights
from bcpfs_contracts.common.transactions import Report, ServiceReport, SteeringReport
from bcpfs_contracts.edge_chain.scheduling import Averages
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.transition import apply
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import SigningKey
from bcpfs_node.client.scheduling.core import SchedulerCore
from bcpfs_radio.engine.air import Air, Queued
from bcpfs_radio.engine.odus import InstantOdus, PaperOdus, Roster, play_ttis, whole_bits
from bcpfs_radio.live.grants_file import GrantsWriter
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.references import SlotPf
from bcpfs_radio.world import RegionModel, World

_UNSIGNED, _NO_PARENT = bytes(64), bytes(32)


class LocalChain:
    """Founded as `bcpfs demo` founds a cluster, so users have the ids 1, 2, … in their order."""

    def __init__(
        self, world: World, region: RegionModel, fairness_alpha: int | None = None
    ) -> None:
        blueprint = blueprint_of(replace(world, regions=[region]))
        keys = {name: SigningKey.generate() for name in blueprint.names}
        genesis = genesis_of(blueprint, keys, dict.fromkeys(keys, "localhost:1"))
        state = EdgeState.at_genesis(genesis, genesis.regions[0].name)
        config = msgspec.structs.replace(state.config, fairness_alpha=fairness_alpha)
        self.state, self.height = replace(state, config=config), 0
        self.events: list[Event] = []
        """Of the last block."""
        self._mishaps: Counter[str] = Counter()

    def apply(self, reports: Mapping[str, Report | ServiceReport | SteeringReport]) -> None:
        """One block, with one report from each of these operators."""
        self.height += 1
        inputs = (Transaction(name, encode(body), _UNSIGNED) for name, body in reports.items())
        block = Block(self.height, _NO_PARENT, tuple(inputs))
        self.state, self.events = apply(self.state, block)
        for event in self.events:
            if isinstance(event, Rejected):
                self._mishaps[f"Reports that the contracts refused as {event.cause}"] += 1
            elif isinstance(event, Disputed):
                self._mishaps["Disputes that stopped two operators from pooling"] += 1

    @property
    def notes(self) -> list[str]:
        return [f"{what}: {count:,}." for what, count in self._mishaps.items()]


class PlainPool(Queued):
    """The paper's rule on the paper's radio. Of the contracts it needs only the scheduling one."""

    def __init__(self, region: RegionModel, write: GrantsWriter | None = None) -> None:
        super().__init__(region)
        scenario, self._write = region.scenario, write
        self._pf = SlotPf(
            scenario.alpha_inverse, Averages.zeros(len(region.users)), scenario.profile
        )

    def play(self, air: Air) -> Floats:
        self._pf, users = self._pf.play(air.reported_bps, air.present, self.backlog_bps)
        if self._write:
            rates_bps = air.reported_bps[np.arange(len(users)), users] * (users >= 0)
            self._write(air.slot, air.snr_micro, users, rates_bps, self._pf.averages.throughput)
        return air.by_user(users, air.serve(users, self.buffers, air.radio.delay_ms))


class PaperPool(Queued):
    """Each O-DU reports CSI, and serves the grant that comes back, however late that is."""

    pooled_fraction = 1.0

    def __init__(
        self, chain: LocalChain, region: RegionModel, write: GrantsWriter | None = None
    ) -> None:
        super().__init__(region)
        self.chain, self._write, config = chain, write, chain.state.config
        roster = Roster(list(config.offers), region.home, sends_counts=config.rules.is_by_operators)
        self._odus = PaperOdus(roster)

    def play(self, air: Air) -> Floats:
        odus, reports = self._odus, {}
        channels = zip(odus.roster.operators, odus.cores, odus.csi(air, self.buffers), strict=True)
        for name, core, csi in channels:
            core.certified(owed := core.owed())
            reports[name] = Report(
                air.slot,
                csi.users,
                csi.values,
                backlog_bytes=csi.backlog_bytes,
                delivered=owed.delivered,
                counts=owed.counts,
            )
        self.chain.apply(reports)
        grants = [event for event in self.chain.events if isinstance(event, Scheduled)]
        users = np.array([grant.user_id - 1 for grant in grants])
        if self._write:
            rates_bps = np.array([grant.rate_bps for grant in grants])
            averages = self.chain.state.averages.throughput
            self._write(air.slot, air.snr_micro, users, rates_bps, averages)
        served_bps = air.serve(users, self.buffers, air.radio.delay_ms)
        odus.served(air.slot, users, whole_bits(served_bps * self.region.scenario.slot_ms / 1000))
        return air.by_user(users, served_bps)


class InstantPool(Queued):
    """Each O-DU decides its TTIs on weights that come `lag_slots` late."""

    def __init__(
        self,
        chain: LocalChain,
        region: RegionModel,
        lag_slots: int,
        kinds: Mapping[str, Callable[..., SchedulerCore]] | None = None,
    ) -> None:
        """`kinds` gives some operators another scheduler than the honest one."""
        super().__init__(region)
        self.chain, self._lag_slots = chain, lag_slots
        scenario, config = region.scenario, chain.state.config
        self._cores = {
            name: (kinds or {}).get(name, SchedulerCore)(
                name,
                config.rules,
                scenario.subband_count,
                scenario.ttis,
                random=Random(f"{scenario.seed} {name}"),
                bandwidth_hz=offer.bandwidth_hz,
            )
            for name, offer in config.offers.items()
        }
        # Only the guards read a home's counts, and only a fallback needs what they hold.
        sends_counts = config.rules.is_by_operators or lag_slots > 2
        roster = Roster(list(self._cores), region.home, sends_counts=sends_counts)
        self._odus = InstantOdus(roster, list(self._cores.values()))
        self._under_way: deque[tuple[Weights, int]] = deque()
        """Certified, and not yet at the O-DUs: fewer than `lag_slots`."""
        self._newest: tuple[Weights, int]
        self._slots = self._pooled_slots = 0
        # As in a live run, the first slot waits for the answer to an empty report.
        self._report({name: core.idle_report() for name, core in self._cores.items()})
        self._hand_out()

    @property
    def pooled_fraction(self) -> float:
        return self._pooled_slots / max(self._slots, 1)

    def play(self, air: Air) -> Floats:
        self._slots += len(self._cores)
        self._pooled_slots += sum(slot.is_pooled for slot in self._odus.begin_slot(air.present))
        bits = play_ttis(air, self.buffers, self._odus).bits
        ended = zip(self._cores.items(), self._odus.end_slot(whole_bits(bits)), strict=True)
        if len(self._under_way) == self._lag_slots - 1:
            self._hand_out()
        self._report({name: core.report(slot) for (name, core), slot in ended})
        served_bps: Floats = bits.sum(axis=0) * (1000 / self.region.scenario.slot_ms)
        return served_bps

    def _report(self, reports: Mapping[str, ServiceReport]) -> None:
        self.chain.apply(reports)
        found = [event for event in self.chain.events if isinstance(event, Weights)]
        # If every report was refused there are none, and the O-DUs hear nothing new.
        self._newest = (found[0], self.chain.height) if found else self._newest
        self._under_way.append(self._newest)

    def _hand_out(self) -> None:
        weights, height = self._under_way.popleft()
        for core in self._cores.values():
            core.accept(weights, height)
