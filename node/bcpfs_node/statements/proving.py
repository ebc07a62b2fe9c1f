"""Gathering the proof of one line. `bcpfs_contracts.proofs` checks it."""

import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from msgspec.structs import replace

from bcpfs_contracts import proofs
from bcpfs_contracts.common.events import Delivered, EpochClosed, Scheduled, Served
from bcpfs_contracts.global_chain.events import EpochAnchored, PaymentProcessed
from bcpfs_contracts.proofs import LineProof, ServedProof, SlotProof
from bcpfs_ledger import merkle
from bcpfs_ledger.certificates import EventProof, Transition
from bcpfs_ledger.encoding import decode
from bcpfs_ledger.errors import InputError
from bcpfs_node.chains import history
from bcpfs_node.storage.store import Receipt


class NoLineError(InputError):
    def __init__(self, line: str) -> None:
        super().__init__(f"no line {line!r}: a statement names its lines, like 12L3")


@dataclass(frozen=True, slots=True)
class ChainSource:
    receipt: Callable[[int], Awaitable[Receipt]]
    """By height. It raises its caller's own error for a block that it lacks."""
    transitions: tuple[Transition, ...]
    origin: EventProof | None = None
    """The vote that added the region, if one did."""


async def prove_line(
    line: str,
    global_chain: ChainSource,
    region_of: Callable[[EpochAnchored], Awaitable[ChainSource]] | None,
) -> LineProof:
    """With no `region_of`, the proof covers the settlement only."""
    if not (parts := re.fullmatch(r"([1-9][0-9]{0,14})L([0-9]{1,9})", line.lstrip("0"))):
        raise NoLineError(line)
    receipt, index = await global_chain.receipt(int(parts[1])), int(parts[2])
    if index >= len(receipt.events) or not history.is_a(receipt.events[index], PaymentProcessed):
        raise NoLineError(line)
    proof = LineProof(proofs.FORMAT, receipt.proof(index), global_chain.transitions)
    if region_of is None:
        return proof
    epoch = [one for place, one in history.events_in(receipt, EpochAnchored) if place < index][-1]
    paid = decode(receipt.events[index], PaymentProcessed)
    return await _with_service(proof, paid, epoch, await region_of(epoch))


async def _with_service(
    proof: LineProof, paid: PaymentProcessed, epoch: EpochAnchored, region: ChainSource
) -> LineProof:
    hashes, granted, served = [], [], []
    for place, height in enumerate(range(epoch.first_height, epoch.last_height + 1)):
        receipt = await region.receipt(height)
        hashes.append(receipt.certificate.result.block_hash)
        if paid.airtime_ppm:
            for index, slot in history.events_in(receipt, Served):
                if proofs.usage_behind(slot, paid):
                    served.append((receipt.proof(index), place))
            continue
        for index, delivered in history.events_in(receipt, Delivered):
            if proofs.is_behind(delivered, paid):
                granted.append((await _grant_of(region, delivered), receipt.proof(index), place))
    last, tree = await region.receipt(epoch.last_height), merkle.Tree(hashes)
    return replace(
        proof,
        origin=region.origin,
        region_transitions=region.transitions,
        epoch=last.proof(next(history.events_in(last, EpochClosed))[0]),
        slots=tuple(SlotProof(grant, done, tree.path(at)) for grant, done, at in granted),
        served=tuple(ServedProof(slot, tree.path(at)) for slot, at in served),
    )


async def _grant_of(region: ChainSource, delivered: Delivered) -> EventProof:
    receipt = await region.receipt(delivered.granted_at)
    grants = history.events_in(receipt, Scheduled)
    return receipt.proof(next(i for i, one in grants if one.operator == delivered.operator))
