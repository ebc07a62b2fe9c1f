"""An edge chain's state while a block is changing it, and the accounting that both modes share."""

from collections.abc import Container, Mapping, Sequence

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.common.events import Delivered, Event, Served, Usage, WrongChoice
from bcpfs_contracts.common.transactions import HomeCount
from bcpfs_contracts.edge_chain import weighting
from bcpfs_contracts.edge_chain.guards.accounts import Books, Homes, by_host
from bcpfs_contracts.edge_chain.guards.weighted import Guards, GuardsState
from bcpfs_contracts.edge_chain.legacy.fairness.guards import Guards as OldGuards
from bcpfs_contracts.edge_chain.legacy.fairness.state import FairnessState
from bcpfs_contracts.edge_chain.packing import runs_of
from bcpfs_contracts.edge_chain.registration import Registrar
from bcpfs_contracts.edge_chain.state import EdgeState, clock_of


class Draft:
    def __init__(self, before: EdgeState, height: int) -> None:
        self.before, self.height, self.protocol = before, height, before.config.protocol
        self.config, self.averages, self.instant = before.config, before.averages, before.instant
        self.steering = dict(before.steering or {})
        self.registrar = Registrar(before.config.network_id, before.registry)
        progress = before.progress
        self.last_slots, self.nonces = dict(progress.last_slots), dict(progress.nonces)
        self.open_grants, self.has_quotas = dict(progress.open_grants), progress.has_quotas
        self.events: list[Event] = []
        self.billed: list[Delivered | Served] = []
        self.wrong_choices: list[WrongChoice] = []
        self.new_slots = self.parameters_height = self.clock = 0
        self.wants_epoch_closed = self.must_close_epoch = False
        self.guards: Guards | OldGuards | None = None
        self._active: Flags | None = None
        self._received_bps: dict[int, int] = {}
        self._channel_slots = 0

    def set_clock(self) -> None:
        """Once the block's reports have been read: they are judged by where they bring it."""
        before = self.before
        if before.config.rules.is_instant or before.config.rules.is_by_operators:
            self.clock = clock_of(before.config, self.last_slots)
        if not before.config.rules.is_by_operators:
            return
        context = (self.clock, before.config, before.registry, self.events)
        if self.protocol < 2:
            self.guards = OldGuards(before.fairness or FairnessState.starting(self.clock), *context)
        else:
            self.guards = Guards(before.guards, *context, self.recent_reporters())

    @property
    def books(self) -> Books | None:
        return self.guards.books if isinstance(self.guards, Guards) else None

    def finish_guards(self) -> tuple[FairnessState | None, GuardsState | None]:
        if not isinstance(self.guards, Guards):
            return self.guards.finish() if self.guards else None, None
        if self.guards.has_unvalued:
            self.weights()
        return None, self.guards.finish()

    @property
    def active(self) -> Flags:
        """Which users have data, by the latest word on each."""
        if self._active is None:
            self._active = ~self.before.registry.flags(self.before.progress.idle)
        return self._active

    @property
    def idle(self) -> bytes:
        if self._active is None:
            return self.before.progress.idle
        return runs_of(self.before.registry.ids[~self._active])

    def recent_reporters(self) -> set[str]:
        """The operators that have reported within an age."""
        oldest = self.clock - self.before.config.rules.max_age_slots
        return {name for name, slot in self.last_slots.items() if slot >= oldest}

    def held(self) -> Homes:
        """Those whose users are served only where nobody else waits."""
        return self.guards.held() if self.guards else {}

    def closed(self) -> Homes:
        """Those whose users are not served at all."""
        return by_host({*self.before.config.closed, *(self.guards.closed() if self.guards else ())})

    def note_active(self, operator: str, active: Flags, running: Container[str]) -> None:
        """The home's word counts, so a rival cannot call a user idle. If it is away, anyone's."""
        for home, own in self.before.registry.homes.items():
            if home == operator or home not in running:
                self.active[own] = active[own]

    def note_counts(self, home: str, counts: Sequence[HomeCount]) -> None:
        if self.guards is not None:
            self.guards.note_counts(home, counts)

    def note_slot(self, operator: str, airtime_ppm: Mapping[str, int]) -> None:
        """One slot of one channel has passed, and was shared so among the homes."""
        self._channel_slots += 1
        if isinstance(self.guards, OldGuards):
            self.guards.note_airtime(operator, airtime_ppm)

    def note_service(
        self, operator: str, slot: int, served: Sequence[tuple[int, Usage]]
    ) -> Container[str]:
        """An operator's word on one slot, by the users' places, or −1 for one who has left.

        Returns the homes that are not to be billed for it.
        """
        if self.guards is not None:
            return self.guards.note_service(operator, slot, served)
        for place, usage in served:
            if place >= 0:
                rate_bps = usage.delivered_bits * 1000 // self.before.config.rules.slot_ms
                self._received_bps[place] = self._received_bps.get(place, 0) + rate_bps
        return ()

    def is_billable(self, operator: str, home: str, bits: int, closed: Homes) -> bool:
        """Service that the rules forbade is never billed; under the guards, nor is empty air."""
        return home not in closed.get(operator, ()) and (bits > 0 or self.guards is None)

    def credit(self) -> None:
        """Move the averages by what has been noted since the last time."""
        received, self._received_bps = self._received_bps, {}
        if self.guards is not None:
            received = self.guards.take_received(self.averages, self.active)
        if not (received or self._channel_slots):
            return
        config = self.before.config
        channels = len(self.recent_reporters().intersection(config.offers))
        self.averages = weighting.credited(
            self.averages,
            received,
            self.active,
            config.rules.alpha_inverse,
            self._channel_slots,
            max(channels, 1),
        )
        self._channel_slots = 0

    def weights(self) -> Ints:
        registry, policy = self.before.registry, self.before.user_policy
        inputs = (self.averages, self.active, self.before.config, registry, policy)
        if not (isinstance(self.guards, Guards) and registry.users):
            return weighting.weights_of(*inputs)
        claims, counted = weighting.claims_of(*inputs)
        self.guards.value(claims)
        bids = self.guards.bids().take(registry.home_of)
        return weighting.weights_from(claims + bids, counted, policy)
