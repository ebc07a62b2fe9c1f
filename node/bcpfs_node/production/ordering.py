"""Getting inputs into blocks: sending ours, building as leader, watching as follower."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, cast

from bcpfs_consensus.detectors.watchdog import Pace
from bcpfs_consensus.messages import Append
from bcpfs_consensus.outbox import Certified
from bcpfs_consensus.replica import Replica
from bcpfs_contracts.common.events import RefusedError
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_node.links.directory import ChainLinks
from bcpfs_node.production.builder import Builder
from bcpfs_node.production.inputs import Intake, PendingInput, inputs_of
from bcpfs_node.production.meter import Meter
from bcpfs_node.production.packets import PeerMessage, Present, Submit, Vouch
from bcpfs_node.production.pool import Pool
from bcpfs_node.production.submitter import Submitter, UnavailableError
from bcpfs_node.timing.clock import Clock

log = logging.getLogger(__name__)

_RELAYING_MS = 5000


class Ordering:
    def __init__(
        self,
        chain: str,
        replica: Replica,
        builder: type[Builder],
        intake_of: Callable[[Any], Intake],
        pace: Pace,
        mesh: ChainLinks,
        clock: Clock,
        post: Callable[[Iterable[str], PeerMessage], None],
        wake: Callable[[], None],
    ) -> None:
        self._chain, self._replica, self._mesh, self._clock = chain, replica, mesh, clock
        self._core, self._post, self._wake = replica.core, post, wake
        self._name, self._timing = replica.core.name, replica.core.timing
        self._intake_of, self._intake = intake_of, intake_of(replica.tip.state)
        self.meter = Meter()
        self._pool = Pool(self.meter)
        self.builder = builder(self._pool, lambda name: name == self._name or mesh.is_up(name))
        self.watchdog, self._pace = replica.watchdog, pace
        self.watchdog.metering = self.meter.longest_wait_ms
        self.submitter = Submitter(self._name, self._sign, self._send, self._intake, clock.now_ms)
        replica.core.wants_early = self.submitter.wants_early
        self._leader: tuple[str | None, int, int] = (None, 0, 0)
        self._tail: Block | None = None
        self._last_proposed: Block | None = None
        self._pleaded_ms: dict[str, float] = {}
        self._resend_due_ms = 0.0
        self._timer: tuple[float, asyncio.TimerHandle] | None = None

    @property
    def is_metered(self) -> bool:
        """Whether our batch of calls is waiting for our allowance."""
        batches = (item for item in self.submitter.pending if item.slot is None)
        return any(self.meter.wait_ms([item, item], self._intake) for item in batches)

    def _sign(self, body: bytes) -> Transaction:
        core = self._core
        if core.halt is not None:
            raise UnavailableError(f"{self._chain} is {core.halt}")
        key = core.keyring.find(core.tip.state.key_of(self._name))
        if key is None:
            raise UnavailableError(
                f"{self._name} is not a member of {self._chain}, or lacks its key"
            )
        transaction = Transaction.signed(core.chain_id, self._name, key, body)
        self._replica.admit(transaction, own=True)
        return transaction

    def _send(self, item: PendingInput, *, to_all: bool = False) -> None:
        leader, now_ms = self._core.leader, self._clock.now_ms()
        if leader == self._name:
            self.builder.note_present(self._name)
            if self._pool.wants(item, self._intake):
                self._pool.add(item, self._intake, now_ms)
                self._wake()
        elif leader is not None:
            is_plea = to_all or (item.is_timed and self.watchdog.needs_witnesses(self._name))
            self._post(self._core.others if is_plea else [leader], Submit(item.transaction))
            if self.watchdog.is_new(item, self._intake):
                self.watchdog.watch(item, self._intake, now_ms, is_own=True)

    def say_present(self) -> None:
        self.builder.note_present(self._name)
        self._post(self._core.others, Present())

    def receive(self, sender: str, message: Submit | Present | Vouch, now_ms: float) -> None:
        self._follow_leader()
        if isinstance(message, Submit):
            self._on_submit(sender, message.transaction, now_ms)
        elif isinstance(message, Present):
            self._on_present(sender, now_ms)
        elif {sender, message.operator} <= self._intake.state.validators.keys.keys():
            self.builder.note_vouched(message.operator)

    def _on_present(self, operator: str, now_ms: float) -> None:
        self.builder.note_present(operator)
        state = self._intake.state
        # One that holds no spectrum, or is slots ahead, is rightly not waited for.
        if self.watchdog.on_present(operator, now_ms, partial(state.takes_report, operator)):
            self._tell_leader(Vouch(operator))

    def relay(self, sender: str, append: Append, now_ms: float) -> None:
        """Pass the leader's block on to those who have pleaded: it may be keeping them waiting."""
        if self._pleaded_ms and sender == self._core.leader:
            pleas = self._pleaded_ms.items()
            self._pleaded_ms = {name: ms for name, ms in pleas if now_ms - ms < _RELAYING_MS}
            self._post(self._pleaded_ms, append)

    def _tell_leader(self, message: PeerMessage) -> None:
        if (leader := self._core.leader) is not None and leader != self._name:
            self._post([leader], message)

    def _on_submit(self, sender: str, transaction: Transaction, now_ms: float) -> None:
        intake, replica, core = self._intake, self._replica, self._core
        try:
            item = PendingInput.of(transaction, intake, now_ms)
        except RefusedError as error:
            self._mesh.penalise(sender, str(error))
            return
        if item.key is None:
            return
        if core.leader == self._name:
            if item.is_timed and sender == item.operator:
                self.builder.note_present(sender)
            if self._pool.wants(item, intake) and replica.admit(transaction):
                self._pool.add(item, intake, now_ms)
                self._wake()
        elif core.leader not in (None, sender) and sender == item.operator:
            self._pleaded_ms[sender] = now_ms
            if self.watchdog.is_new(item, intake):
                if replica.admit(transaction):
                    self._tell_leader(Submit(transaction))
                    self.watchdog.watch(item, intake, now_ms, is_own=False)
            elif item.is_timed and not item.is_live(intake):
                self._on_present(sender, now_ms)

    def on_certified(self, certified: Certified | None, state: Any) -> None:
        """`certified` is None after a snapshot."""
        now_ms, parent = self._clock.now_ms(), self._intake
        self._intake = intake = self._intake_of(state)
        if certified is None:
            self.meter.on_blocks_skipped()
        taken = self._count(certified, parent) if certified else []
        self._pool.on_certified(intake, now_ms)
        self.builder.on_certified(now_ms)
        for operator in self.watchdog.on_certified(taken, intake, now_ms):
            self._tell_leader(Vouch(operator))
        self.submitter.on_certified(certified, intake)

    def _count(self, certified: Certified, parent: Intake) -> list[PendingInput]:
        """Charge a block to its operators, and any fault in it to the leader."""
        block, proposed = certified.execution.block, self._last_proposed
        is_fresh = proposed is not None and proposed.hash == block.hash
        is_fresh &= self._core.leader != self._name
        if (taken := inputs_of(block, parent)) is None:
            if is_fresh:
                self.watchdog.note_waste()
            return []
        events = certified.execution.events
        if favoured := self.meter.charge(taken, parent, events, is_fresh=is_fresh):
            self.watchdog.note_excess(favoured)
        return taken

    def step(self) -> bool:
        """Follow a change of leader or of tail, and close a block if one is due. True if it did."""
        core, replica = self._core, self._replica
        self._follow_leader()
        if core.tail is not self._tail:
            self._tail = core.tail
            if core.tail is not None:
                self._last_proposed = core.tail
                self.watchdog.on_proposed(self._clock.now_ms())
        if (
            core.leader == self._name
            and core.tip.state is self._intake.state
            and replica.can_propose
        ):
            now_ms = self._clock.now_ms()
            transactions, due_ms = self.builder.take(self._intake, now_ms)
            if transactions := list(filter(replica.admit, transactions)):
                replica.propose(transactions, now_ms)
                return True
            if due_ms is not None:
                self._wake_at(due_ms, now_ms)
        return False

    def _wake_at(self, due_ms: float, now_ms: float) -> None:
        if self._timer is not None:
            if now_ms < self._timer[0] <= due_ms:
                return
            self._timer[1].cancel()
        delay_s = max(due_ms - now_ms, 1) / 1000
        self._timer = (due_ms, asyncio.get_running_loop().call_later(delay_s, self._on_timer))

    def _on_timer(self) -> None:
        self._timer = None
        self._wake()

    def _follow_leader(self) -> None:
        core = self._core
        leader = (core.leader, core.validators.era, core.term)
        if leader == self._leader:
            return
        self._leader = leader
        self._pool.clear()
        self._pleaded_ms = {}
        self.builder.clear()
        self.meter.on_new_leader()
        self.watchdog.start_over()
        if leader[0] is not None:
            fields = {"chain": self._chain, "leader": leader[0], "term": leader[2]}
            log.info("%s leads in term %d", leader[0], leader[2], extra=fields)
            for item in self._worth_sending(self.submitter.pending):
                self._send(item)

    def _worth_sending(self, items: list[PendingInput]) -> list[PendingInput]:
        """Older timed reports are of no use any more, and no leader must answer for their delay."""
        live = [item for item in items if item.is_live(self._intake)]
        return [item for item in live if not item.is_timed] + [i for i in live if i.is_timed][-1:]

    def tick(self, now_ms: float) -> None:
        self.submitter.tick(now_ms)
        if now_ms >= self._resend_due_ms:
            self._resend_due_ms = now_ms + self._timing.heartbeat_ms
            self._resend(now_ms)

    def _resend(self, now_ms: float) -> None:
        """The leader may have missed an input. If it is long overdue, ask for witnesses."""
        heartbeat_ms, tail = self._timing.heartbeat_ms, self._core.tail
        proposed = {transaction.id for transaction in tail.transactions} if tail else set()
        # Far from the leader, what can wait takes a few heartbeats as a rule.
        unhurried_ms, deadline_ms = self.watchdog.patience_ms / 2, self._pace.deadline_ms
        overdue = [
            item
            for item in self.submitter.pending
            if now_ms - item.since_ms > (heartbeat_ms if item.is_timed else unhurried_ms)
        ]
        for item in self._worth_sending(overdue):
            is_late = item.slot is None or now_ms - item.since_ms > deadline_ms + heartbeat_ms
            if item.transaction.id not in proposed:
                self._send(item, to_all=is_late)
        for awaited in self.watchdog.unanswered(now_ms - heartbeat_ms):
            if (transaction := cast(PendingInput, awaited).transaction).id not in proposed:
                self._tell_leader(Submit(transaction))

    def stop(self) -> None:
        if self._timer is not None:
            self._timer[1].cancel()
        self.submitter.fail_all("the node is stopping")
