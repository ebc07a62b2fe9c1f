"""The verdict on safety, from the genesis file, the O-DUs' grants and the stopped nodes' disks.

No node is asked for its opinion. Each check returns what is wrong, or None.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import TypeVar

import msgspec

from bcpfs.audit import Audit, audit
from bcpfs.chaos.verdict.blame import Blame, blame_in_forks, blame_on_chain
from bcpfs.cluster import Cluster
from bcpfs_contracts.common.events import AnyEvent, Delivered, EpochClosed, Event, Scheduled, Served
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_contracts.global_chain.events import EpochAnchored, PaymentProcessed
from bcpfs_ledger.certificates import Certificate, Lineage, Transition
from bcpfs_ledger.encoding import decode_any
from bcpfs_ledger.errors import VerificationError
from bcpfs_node.chains.history import events_in, past
from bcpfs_node.storage.store import Store
from bcpfs_radio.live.results import Outcome

E = TypeVar("E", bound=Event)


class SafetyCheck(msgspec.Struct, frozen=True):
    name: str
    passed: bool
    detail: str | None
    """What is wrong."""

    @classmethod
    def of(cls, name: str, trouble: str | None) -> "SafetyCheck":
        return cls(name, trouble is None, trouble)


@dataclass(frozen=True)
class Verdict:
    checks: list[SafetyCheck]
    blame: list[Blame]
    suspected: list[str]
    bills: Sequence[Event] = ()
    """The service and the payments on the longest sound copies."""

    @property
    def is_safe(self) -> bool:
        return all(check.passed for check in self.checks)


def check(
    cluster: Cluster,
    outcomes: Sequence[Outcome],
    byzantine: Sequence[str],
    shown: Sequence[Certificate] = (),
    transitions: Sequence[Transition] = (),
    reported: Iterable[tuple[str, int]] = (),
) -> Verdict:
    """`shown` are the certificates that O-DUs took, beside those of their grants.

    `reported` has the operator and slot of any report that no outcome tells of.
    """
    genesis, region = cluster.genesis, cluster.genesis.regions[0].name
    lineage = Lineage(genesis.chain_id(region), genesis.validators(region)).extended(transitions)
    honest = [name for name in cluster.names if name not in byzantine]
    # A wiped node may not have come back.
    kept = [cluster.node(name).path for name in cluster.names if cluster.node(name).data.exists()]
    if not kept:
        return Verdict([SafetyCheck.of("nothing-lost", "every disk is gone")], [], [])
    sent = {(outcome.operator, outcome.slot) for outcome in outcomes if outcome.sent_s is not None}
    witnessed = _certificates(outcomes, shown)
    audited = audit(kept, genesis=genesis, witnessed={region: witnessed})
    with ExitStack() as stack:
        edges, globals_ = (_sound_stores(stack, cluster, audited, c) for c in (region, GLOBAL))
        blame = [*blame_on_chain(genesis, globals_), *blame_in_forks(audited.forks)]
        bills = [*_events(edges, Delivered, Served), *_events(globals_, PaymentProcessed)]
        troubles = {
            "grants-verify": _false_grant(lineage, outcomes, honest),
            "disks-replay": _bad_disk(audited, honest),
            "no-fork": _fork(audited),
            "nothing-lost": _lost_block(edges, witnessed),
            "reports-genuine": _false_report(edges, sent.union(reported), honest),
            "anchors-genuine": _false_anchor(edges, globals_),
            "billed-once": _billed_twice(bills),
            "no-honest-blamed": _honest_blamed(blame, honest),
        }
    return Verdict(
        [SafetyCheck.of(*pair) for pair in troubles.items()], blame, audited.suspected, bills
    )


def _sound_stores(stack: ExitStack, cluster: Cluster, audited: Audit, chain: str) -> list[Store]:
    chain_id = cluster.genesis.chain_id(chain)
    sound = [one.operator for one in audited.chains if one.chain == chain and not one.fault]
    stores = (Store(cluster.node(name).data, chain, chain_id, read_only=True) for name in sound)
    return [stack.enter_context(closing(store)) for store in stores]


def _certificates(outcomes: Sequence[Outcome], others: Sequence[Certificate]) -> list[Certificate]:
    """One for each result that some O-DU was shown."""
    shown = (outcome.grant.proof.certificate for outcome in outcomes if outcome.grant)
    return list({certificate.result: certificate for certificate in (*shown, *others)}.values())


def _false_grant(lineage: Lineage, outcomes: Sequence[Outcome], honest: list[str]) -> str | None:
    for outcome in outcomes:
        where, grant = f"{outcome.operator}'s O-DU in slot {outcome.slot}", outcome.grant
        if isinstance(outcome.error, VerificationError) and outcome.operator in honest:
            return f"{where} was given a false grant by its own node: {outcome.error}"
        if grant is None:
            continue
        try:
            lineage.verify_event(grant.proof)
        except VerificationError as error:
            return f"{where} took a grant that is not certified: {error}"
        event = decode_any(grant.proof.event, AnyEvent)
        wanted = (outcome.slot, outcome.operator, grant.user)
        if not isinstance(event, Scheduled) or (event.slot, event.operator, event.user) != wanted:
            return f"{where} took another grant than the certified one"
    return None


def _bad_disk(audited: Audit, honest: list[str]) -> str | None:
    for one in audited.chains:
        if one.fault is not None and one.operator in honest:
            return f"{one.operator}, {one.chain} at height {one.fault.height}: {one.fault.cause}"
    return None


def _fork(audited: Audit) -> str | None:
    for fork in audited.forks:
        signers = " and ".join(fork.signers)
        return f"{fork.chain} has two certificates at height {fork.height}; {signers} signed both"
    return None


def _lost_block(stores: list[Store], witnessed: list[Certificate]) -> str | None:
    """A block that was pruned is not lost: the audit has checked the snapshot that covers it."""
    for result in (certificate.result for certificate in witnessed):
        blocks = (store.block(result.height) for store in stores)
        if any(block and block.hash == result.block_hash for block in blocks):
            continue
        if not any(_has_pruned(store, result.height) for store in stores):
            return f"an O-DU saw block {result.height} certified, and no disk holds it"
    return None


def _has_pruned(store: Store, height: int) -> bool:
    return store.block(height) is None and height <= max(store.snapshots.heights(), default=0)


def _events_in(store: Store, *kinds: type[E]) -> Iterator[tuple[int, E]]:
    height = store.first_height() or 1
    covered = max(store.snapshots.heights(), default=0)
    while (outcome := store.outcome(height)) or height <= covered:
        if outcome is not None:
            yield from ((height, one) for kind in kinds for _, one in events_in(outcome, kind))
        height += 1


def _events(stores: list[Store], *kinds: type[Event]) -> list[Event]:
    longest = sorted(stores, key=Store.last_height)[-1:]
    return [event for store in longest for _, event in _events_in(store, *kinds)]


def _billed_twice(bills: Sequence[Event]) -> str | None:
    slots = Counter((b.operator, b.slot) for b in bills if isinstance(b, Delivered | Served))
    for (operator, slot), times in slots.most_common(1):
        if times > 1:
            return f"{operator} is paid {times} times for slot {slot}"
    return None


def _false_report(stores: list[Store], sent: set[tuple[str, int]], honest: list[str]) -> str | None:
    """Each grant or bill on the chain must answer a report that an O-DU sent, and do so once."""
    for store in stores:
        last_slots: dict[str, int] = {}
        served: Iterator[tuple[int, Scheduled | Served]] = _events_in(store, Scheduled, Served)
        for height, grant in served:
            operator, slot = grant.operator, grant.slot
            if operator in honest and (operator, slot) not in sent:
                return f"block {height} has a report for slot {slot} that {operator} never sent"
            if isinstance(grant, Scheduled) and slot <= last_slots.get(operator, 0):
                return f"block {height} schedules {operator} on an old report, of slot {slot}"
            last_slots[operator] = slot
    return None


def _false_anchor(edges: list[Store], globals_: list[Store]) -> str | None:
    """Epochs must be anchored once each and in order, and billed as the region certified them."""
    served = {
        summary.epoch: sorted(
            (one.user, one.operator, one.slots) for one in (*summary.service, *summary.airtime)
        )
        for store in edges
        for _, _, summary in past(store, EpochClosed)
    }
    # Only what lies below every summary that is still held can have been pruned.
    pruned = min(served, default=1) - 1
    for store in globals_:
        last = None
        for outcome, _, anchored in past(store, EpochAnchored):
            epoch, payments = anchored.epoch, events_in(outcome, PaymentProcessed)
            if last is not None and epoch != last + 1:
                return f"epoch {epoch} is anchored after epoch {last}"
            billed = sorted((p.user, p.operator, p.slots) for _, p in payments if p.epoch == epoch)
            if epoch > pruned and billed != served.get(epoch):
                return f"epoch {epoch} is billed for other service than the region certified"
            last = epoch
    return None


def _honest_blamed(blame: list[Blame], honest: list[str]) -> str | None:
    for one in blame:
        if one.operator in honest:
            return f"{one.operator} is blamed for {one.kind} on {one.chain}, and was honest"
    return None
