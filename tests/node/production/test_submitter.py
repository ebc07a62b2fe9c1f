"""What a node does with its own inputs before a block has decided them."""

import msgspec
import pytest

from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.transactions import Call, Service, ServiceReport
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_ledger.blocks import Transaction
from bcpfs_node.production.allowances import edge_intake
from bcpfs_node.production.submitter import Submitter
from tests.contracts.edge_chain.pool import Pool


def submitter_at(state: EdgeState, sent):
    def sign(body):
        return Transaction("op1", body, bytes(64))

    return Submitter("op1", sign, sent.append, edge_intake(state), lambda: 0)


async def test_nothing_is_signed_that_the_chain_cannot_read_yet():
    where = {"module": Call.__module__, "bases": (Call,)}
    later = msgspec.defstruct("Later", [], frozen=True, tag="later", **where)()
    with pytest.raises(RefusedError, match="needs protocol version 2"):
        submitter_at(Pool(1, protocol=1).state, []).call(later)
    assert submitter_at(Pool(1).state, []).call(later).cancel()


async def test_a_backlog_on_weights_that_the_chain_has_dropped_is_not_sent_again():
    pool, sent = Pool(1, mode="instant"), []
    pool.run(3)
    submitter, old_height = submitter_at(pool.state, sent), pool.height
    pool.run(2 * pool.genesis.rules.max_age_slots)
    slots = range(pool.slot + 1, pool.slot + 5)
    heights = (old_height, old_height, old_height, pool.height)
    futures = [
        submitter.report(
            ServiceReport(slot, service=Service(at, b"", 1, 1, b"", b"", bytes(32))), 1
        )
        for slot, at in zip(slots, heights, strict=True)
    ]
    sent.clear()
    submitter.on_certified(None, edge_intake(pool.state))
    assert ["too old" in str(future.exception()) for future in futures[:3]] == [True] * 3
    assert [(item.slot, item.after) for item in sent] == [(slots[-1], 0)]
