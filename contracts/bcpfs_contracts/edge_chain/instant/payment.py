"""The slots that wait to be paid, while a block is changing them.

A slot passes once every rival that is running has named TTIs in it, or has had `max_age_slots` to,
and those are opened and right. Its bill is then held for as long again, unless no rival is serving.
A wrong choice forfeits all that its operator has waiting, and all that it reports for twice as
long: so a cheat is not paid for the slots before and between proofs either. Slots that are never
opened are not paid, and prove nothing.
"""

from collections import Counter
from collections.abc import Iterable

from msgspec.structs import replace

from bcpfs_contracts.common.events import Event, Served, Unpaid, WrongChoice
from bcpfs_contracts.common.limits import MAX_PENDING
from bcpfs_contracts.common.transactions import ServiceReport
from bcpfs_contracts.edge_chain.config import RegionConfig
from bcpfs_contracts.edge_chain.instant import sampling
from bcpfs_contracts.edge_chain.instant.reports import CheckedService, OpenedSlot
from bcpfs_contracts.edge_chain.instant.state import HeldBill, InstantState, OduRecord, PendingSlot


class Payments:
    def __init__(
        self, state: InstantState, config: RegionConfig, clock: int, events: list[Event]
    ) -> None:
        self._before, self._config, self._clock, self._events = state, config, clock, events
        self.pending = {(one.bill.operator, one.bill.slot): one for one in state.pending}
        self.odus = {name: odu for name, odu in state.odus.items() if name in config.offers}
        self.held = list(state.held)
        self.new_offences: list[WrongChoice] = []

    def running(self) -> set[str]:
        oldest = self._clock - self._config.rules.max_age_slots
        return {
            k for k, odu in self.odus.items() if not odu.has_stopped and odu.heard_clock >= oldest
        }

    def add(self, bill: Served, checked: CheckedService) -> None:
        is_on_probation = self._clock < self.odus[bill.operator].probation_clock
        pending = PendingSlot(bill, checked.service, self._clock, is_on_probation)
        self.pending[bill.operator, bill.slot] = pending

    def challenge(self, rival: str, report: ServiceReport) -> None:
        rivals, slot_ms = max(len(self.running()) - 1, 1), self._config.rules.slot_ms
        for key, one in self.pending.items() if report.challenge else ():
            is_seen = one.bill.reported_at <= report.seen_height
            if is_seen and rival != one.bill.operator and rival not in one.challengers:
                self.pending[key] = sampling.challenged(
                    one, rival, report.challenge, rivals, slot_ms, self._clock
                )

    def open(self, operator: str, slots: Iterable[OpenedSlot], height: int) -> None:
        for opened in slots:
            one = self.pending.get((operator, opened.slot))
            if one is None:
                continue
            kept = self._before.weights_at(one.service.weights_height)
            assert kept is not None
            if proof := sampling.wrong_choice(one, kept.certified, opened, height):
                self._forfeit(proof)
            else:
                unopened = tuple([tti for tti in one.unopened if tti not in opened.ttis])
                self.pending[operator, opened.slot] = replace(one, unopened=unopened)

    def _forfeit(self, proof: WrongChoice) -> None:
        operator, odu = proof.operator, self.odus.get(proof.operator, OduRecord())
        self._events.append(proof)
        if self._clock >= odu.probation_clock:
            self.new_offences.append(proof)
        until = self._clock + 2 * self._config.rules.max_age_slots
        self.odus[operator] = replace(odu, probation_clock=until)
        del self.pending[operator, proof.slot]
        self._events.append(Unpaid(proof.slot, operator, "wrong-choice"))
        forfeited = [one.bill.slot for one in self.held if one.bill.operator == operator]
        self._events += (Unpaid(slot, operator, "probation") for slot in forfeited)
        self.held = [one for one in self.held if one.bill.operator != operator]
        # The rest are still opened, so that a steady cheat is proved again before it is paid.
        for key, one in self.pending.items():
            if key[0] == operator:
                self.pending[key] = replace(one, is_on_probation=True)

    def close_checks(self) -> None:
        running, age_slots = self.running(), self._config.rules.max_age_slots
        waiting = Counter([operator for operator, _ in self.pending])
        for (operator, slot), one in list(self.pending.items()):
            waited = self._clock - one.clock
            is_forced = waiting[operator] > MAX_PENDING or waited > 2 * age_slots
            if one.unopened:
                if not is_forced:
                    continue
                self._events.append(Unpaid(slot, operator, "unopened"))
            elif waited <= age_slots and not running <= {operator, *one.challengers}:
                if not is_forced:
                    continue
                # It has outrun its rivals' challenges, which must not be a way round them.
                self._events.append(Unpaid(slot, operator, "off-clock"))
            elif one.is_on_probation:
                self._events.append(Unpaid(slot, operator, "probation"))
            else:
                self.held.append(HeldBill(one.bill, self._clock))
            del self.pending[operator, slot]
            waiting[operator] -= 1

    def release(self, room_lines: int) -> tuple[list[Served], bool]:
        """The bills that are paid now, in as many lines at most; and whether more are due."""
        serving = {name for name in self.running() if self.odus[name].is_serving}
        oldest = self._clock - self._config.rules.max_age_slots
        # With the clock at a standstill nothing ages, and the bills must not pile up.
        surplus = len(self.held) - MAX_PENDING * len(self._config.offers)
        paid, held, is_short = [], [], False
        for place, one in enumerate(self.held):
            lines = max(len(one.bill.users), 1)
            is_due = one.clock <= oldest or serving <= {one.bill.operator} or place < surplus
            is_short |= is_due and lines > room_lines
            if is_due and lines <= room_lines:
                room_lines -= lines
                paid.append(one.bill)
            else:
                held.append(one)
        self.held = held
        self._events += paid
        return paid, is_short
