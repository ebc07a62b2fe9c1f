"""Instant service, from the O-DUs' reports through both chains' contracts to an offline proof."""

from collections import Counter

import numpy as np
import pytest
from msgspec.structs import replace

from bcpfs_contracts.common.events import Served, Weights
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_contracts.global_chain.calls import SetPrice, SetRules
from bcpfs_contracts.global_chain.events import OperatorBarred
from bcpfs_contracts.proofs import verify_line
from bcpfs_ledger.errors import VerificationError
from bcpfs_node.schema.statements import Selection
from bcpfs_node.statements.lines import lines_in
from bcpfs_node.statements.proving import ChainSource, prove_line
from bcpfs_node.storage.store import Receipt
from tests.contracts.edge_chain.pool import Pool
from tests.contracts.layers import Layers, only


class CertifiedPool(Pool):
    """Its blocks go through both layers."""

    def __init__(self, layers):
        super().__init__(users=2, mode="instant")
        self.layers, self.state = layers, layers.edge()

    def block(self, *inputs):
        events = self.layers.block("r1", *inputs)
        self.state = self.layers.edge()
        self.newest = (self.layers.tip("r1").height, only(Weights, events)[0])
        return events


def adopted():
    layers = Layers(users=2, epoch_slots=8)
    layers.enact(SetRules("r1", "instant", "operators"))
    layers.call("op2", SetPrice(13))
    layers.relay()
    return layers, CertifiedPool(layers)


def source(layers, chain):
    async def receipt(height):
        return Receipt(*layers.receipts[chain][height - 1])

    return ChainSource(receipt, ())


async def test_every_line_of_instant_service_is_billed_exactly_and_no_altered_proof_passes():
    layers, pool = adopted()
    pool.run(40)
    layers.settle()
    receipts = [Receipt(*one) for one in layers.receipts[GLOBAL]]
    lines = [x for one in receipts for x in lines_in(one, Selection(), 50, lambda _: "held")]
    due, paid = Counter(), Counter()
    for slot in only(Served, layers.events["r1"]):
        for usage in slot.users:
            due[slot.operator, usage.home] += slot.price * 50 * usage.airtime_ppm
    for line in lines:
        paid[line.operator, line.home] += line.cost
    assert paid == {pair: exact // 10**6 for pair, exact in due.items()}
    assert len(paid) == 16 and any(line.borne_by_home for line in lines)
    layers.assert_conserved()

    async def region_of(epoch):
        return source(layers, epoch.region)

    sources = (source(layers, GLOBAL), region_of)
    proofs = [await prove_line(line.line, *sources) for line in lines]
    for line, proof in zip(lines, proofs, strict=True):
        slots = verify_line(layers.genesis, proof).slots
        assert sum(slot.cost for slot in slots) == line.cost
        assert sum(slot.airtime_ppm for slot in slots) == line.airtime_ppm

    proof = next(proof for proof in proofs if len(proof.served) > 1)
    first, *rest = proof.served
    for change, cause in [
        ({"served": tuple(rest)}, "do not add up"),
        ({"served": ()}, "do not add up"),
        ({"served": (first, first, *rest[1:])}, "counted twice"),
        ({"served": proofs[-1].served}, "another line"),
        ({"served": (replace(first, served=proof.epoch), *rest)}, "not a Served"),
        ({"epoch": proofs[-1].epoch}, "not in epoch"),
        ({"epoch": None}, "no epoch"),
    ]:
        with pytest.raises(VerificationError, match=cause):
            verify_line(layers.genesis, replace(proof, **change))


def test_an_odu_that_breaks_the_rule_is_barred_and_paid_nothing():
    layers, pool = adopted()
    own = (pool.homes == "op4").argmax()

    def favour(rates_bps, ranking):
        return np.full(len(rates_bps), own), rates_bps[:, own]

    pool.odus["op4"].decide = favour
    pool.run(40)
    layers.settle()
    assert [one.offender for one in only(OperatorBarred, layers.events[GLOBAL])] == ["op4"]
    assert layers.edge().barred == ("op4",)
    assert set(layers.state.books.earned) == {"op1", "op2", "op3"}
