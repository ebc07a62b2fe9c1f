"""Moving both chains from one protocol version to the next."""

import dataclasses

import msgspec
import pytest
from msgspec.structs import replace

from bcpfs_contracts.common import protocol
from bcpfs_contracts.common.events import Rejected
from bcpfs_contracts.common.genesis import GLOBAL, Holding
from bcpfs_contracts.common.transactions import ApplyDirective, Batch, CloseEpoch
from bcpfs_contracts.global_chain import calls
from bcpfs_contracts.global_chain.events import ProtocolAdopted
from bcpfs_contracts.origins import machine_of, origin
from bcpfs_ledger.errors import HaltedError, InputError
from tests.contracts.global_chain.test_governance import accusation
from tests.contracts.layers import Layers, causes, only

MALFORMED = [Rejected(0, 0, "invalid", "the call is malformed")]
QUORUM = ("op1", "op2", "op3")


def versions(layers):
    return {
        chain: layers.tip(chain).state.protocol for chain in (GLOBAL, *layers.state.config.regions)
    }


def test_a_new_network_starts_at_the_newest_version_and_so_does_a_region_added_to_it():
    layers = Layers()
    layers.enact(calls.AddRegion("east", (Holding("op1", 10**6),)))
    assert versions(layers) == dict.fromkeys((GLOBAL, "r1", "east"), protocol.NEWEST)
    assert layers.state.config.is_limited and not layers.directives


def test_each_chain_adopts_at_a_certified_height_and_its_state_survives_a_snapshot():
    layers = Layers(regions=2, protocol=1)
    layers.slot()
    layers.adopt()
    assert only(ProtocolAdopted, layers.events[GLOBAL]) == [
        ProtocolAdopted(GLOBAL, 2, 1),
        ProtocolAdopted("r1", 2, 2),
        ProtocolAdopted("r2", 2, 1),
    ]
    for chain, height in ((GLOBAL, 1), ("r1", 2), ("r2", 1)):
        state = machine_of(chain).restore(layers.tip(chain).state.dump())
        assert (state.protocol, state.adopted_at) == (2, height)
        assert state.hash == layers.tip(chain).state.hash
    layers.slot()
    layers.settle()
    assert layers.state.config.is_limited and layers.account("ue-1").balance < 0


def test_an_adoption_that_fails_gives_what_the_earlier_release_gives():
    layers = Layers(protocol=1)
    good, config = layers.consents(*QUORUM), layers.state.config
    forged = replace(good, consents=(*good.consents[:2], replace(good.consents[0], signer="op3")))
    twice = replace(good, consents=(*good.consents[:2], good.consents[0]))
    for call in (
        layers.consents("op1", "op2"),
        forged,
        twice,
        layers.consents(*QUORUM, protocol=3),
    ):
        assert layers.call("op4", call) == MALFORMED
    assert layers.state.config is config

    layers.call("op4", good)
    (proof,) = layers.directives["r1"]
    short = replace(proof.certificate, signatures=proof.certificate.signatures[:2])
    forged = ApplyDirective(replace(proof, certificate=short))
    assert layers.call("op4", forged, chain="r1") == MALFORMED and layers.edge().protocol == 1


def test_at_version_1_a_later_field_is_malformed_even_at_its_default():
    layers = Layers(protocol=1)
    layers.call("op1", calls.SetPrice(11))
    (proof,) = layers.directives["r1"]
    directive = msgspec.msgpack.decode(proof.event)
    directive["terms"]["protocol"] = 1
    padded = ApplyDirective(replace(proof, event=msgspec.msgpack.encode(directive)))
    assert layers.call("op1", padded, chain="r1") == MALFORMED
    assert layers.block(GLOBAL, ("op2", Batch(1, (b"\xc0",)))) == MALFORMED


def test_a_region_waits_for_a_quorum_of_its_own_validators():
    layers = Layers(regions=2, serving={"r2": ["op3", "op4"]}, protocol=1)
    layers.call("op1", layers.consents(*QUORUM))
    layers.call("op3", calls.SetPrice(11))
    layers.relay()
    assert versions(layers) == {GLOBAL: 2, "r1": 2, "r2": 1}
    assert layers.edge("r2").config.offers["op3"].price == 11
    assert causes(layers.call("op1", layers.consents("op3"))) == ["stale"]
    layers.call("op4", layers.consents("op4"))
    layers.relay()
    assert versions(layers) == {GLOBAL: 2, "r1": 2, "r2": 2}


def test_no_result_is_evidence_at_an_adopting_height_and_every_other_still_is():
    layers = Layers(protocol=1)
    layers.call("op1", calls.SetPrice(11))
    layers.relay()
    layers.call("op1", layers.consents(*QUORUM))
    assert causes(layers.call("op1", accusation(layers, GLOBAL, "op4"))) == ["stale"]
    layers.call("op1", ApplyDirective(layers.directives["r1"][-1]), chain="r1")
    at_adoption = accusation(layers, "r1", "op4")
    assert causes(layers.call("op1", at_adoption)) == ["stale"]
    layers.relay()
    assert causes(layers.call("op1", at_adoption)) == ["stale"] and not layers.state.barred
    layers.call("op1", CloseEpoch(), chain="r1")
    layers.call("op1", accusation(layers, "r1", "op4"), accusation(layers, GLOBAL, "op3"))
    assert layers.state.barred == ("op4", "op3")


def test_a_release_gives_no_result_for_a_version_that_it_lacks():
    layers, later = Layers(), protocol.NEWEST + 1
    assert causes(layers.call("op4", layers.consents("op4", protocol=later))) == ["invalid"]
    with pytest.raises(HaltedError, match=f"adopted protocol version {later}.*upgrade"):
        layers.call("op4", layers.consents(*QUORUM, protocol=later))
    # A peer's snapshot can bring a node past the adopting block.
    for chain in ("r1", GLOBAL):
        tip = layers.tip(chain)
        state = dataclasses.replace(tip.state, config=replace(tip.state.config, protocol=later))
        layers.tips[chain] = dataclasses.replace(tip, state=state)
        with pytest.raises(HaltedError, match=f"{chain} has adopted protocol version {later}"):
            layers.block(chain)
    with pytest.raises(InputError, match=f"founded at protocol version {later}"):
        origin(replace(layers.genesis, salt=protocol.salt_for(later)), GLOBAL)
