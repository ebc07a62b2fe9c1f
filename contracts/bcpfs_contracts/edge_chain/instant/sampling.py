"""Checking afterwards: rivals name TTIs, the operator opens them, and they are decided again.

A rival names TTIs only in slots that it has seen certified, from random bytes of its own. So
neither the operator nor a leader can know the sample while the report can still be changed.
"""

import numpy as np
from msgspec.structs import replace

from bcpfs_contracts.common.events import Weights, WrongChoice
from bcpfs_contracts.edge_chain.choice import choose
from bcpfs_contracts.edge_chain.instant.commitment import ranking_of
from bcpfs_contracts.edge_chain.instant.reports import OpenedSlot
from bcpfs_contracts.edge_chain.instant.state import PendingSlot
from bcpfs_contracts.edge_chain.packing import ids_in, widened
from bcpfs_ledger.encoding import digest, encode

_SAMPLE_EVERY_MS = 25
"""At least. Then a cheat in a tenth of the TTIs escapes 1.8 s of them once in 2,000 times."""
_MOST_SAMPLES = 16
"""By one rival in one slot."""


def challenged(
    pending: PendingSlot, rival: str, challenge: bytes, rivals: int, slot_ms: int, clock: int
) -> PendingSlot:
    count = min(-(-slot_ms // (_SAMPLE_EVERY_MS * rivals)), _MOST_SAMPLES)
    seed = challenge + pending.service.csi_root + encode((pending.bill.operator, pending.bill.slot))
    named = set(pending.unopened)
    for index in range(count):
        draw = digest(b"sample", seed + bytes([index]))[:8]
        named.add(int.from_bytes(draw, "little") % pending.service.ttis)
    return replace(
        pending,
        clock=clock,
        challengers=(*pending.challengers, rival),
        unopened=tuple(sorted(named)),
    )


def wrong_choice(
    pending: PendingSlot, certified: Weights, opened: OpenedSlot, height: int
) -> WrongChoice | None:
    service, operator = pending.service, pending.bill.operator
    ids, shape = ids_in(service.users), (service.ttis, service.subbands)
    ranking = ranking_of(certified, operator, ids)
    if [backlog for backlog in opened.backlogs_bps if backlog is not None]:
        each = zip(opened.rates_bps, opened.backlogs_bps, strict=True)
        choices = [choose(rates, ranking, backlog) for rates, backlog in each]
        due, due_bps = (np.concatenate(column) for column in zip(*choices, strict=True))
    else:
        rows = len(opened.ttis) * service.subbands
        due, due_bps = choose(opened.rates_bps.reshape(rows, len(ids)), ranking)
    served_bps = widened(service.rates_bps, shape[0] * shape[1], "").reshape(shape)
    rates_bps = served_bps.take(opened.ttis, 0).ravel()
    columns = np.frombuffer(service.choices, "<u2").reshape(shape).take(opened.ttis, 0)
    chosen = columns.ravel().astype(np.int64)
    chosen[rates_bps == 0] = -1
    wrong = ((chosen != due) | (rates_bps != due_bps)).nonzero()[0]
    if not len(wrong):
        return None
    first = int(wrong[0])
    index, subband = divmod(first, service.subbands)
    chosen_id, due_id = (int(ids[c]) if c >= 0 else 0 for c in (chosen[first], due[first]))
    return WrongChoice(
        operator, height, opened.slot, opened.ttis[index], subband, chosen_id, due_id
    )
