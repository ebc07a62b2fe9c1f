"""Hashed bytes rest on nothing that differs between allowed versions of a library or of Python.

`tests/deploy/test_lowest_versions.py` runs these tests, and the stored chains, on the lowest.
"""

import msgspec
import pytest
from msgspec.structs import force_setattr, replace

from bcpfs import Blueprint, Cluster, Rules
from bcpfs_contracts.common.genesis import Genesis
from bcpfs_contracts.common.transactions import ApplyDirective
from bcpfs_contracts.global_chain import accounts
from bcpfs_contracts.global_chain.calls import SetPrice
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.validators import Signature
from bcpfs_node.process.self_check import require_known_result
from bcpfs_node.process.serving import serve
from tests.contracts.layers import Layers


async def test_a_node_whose_encoder_writes_one_byte_more_does_not_start(monkeypatch, tmp_path):
    cluster = Cluster.create(tmp_path / "cluster", Blueprint(operators=1))
    cluster.ports.release()
    require_known_result()
    monkeypatch.setattr(accounts, "_encode", lambda page: msgspec.json.encode(page) + b" ")
    with pytest.raises(VerificationError, match=r"another result .* msgspec .*constraints\.txt"):
        await serve(cluster.node("op1"))


def test_a_default_that_is_spelled_out_leaves_a_networks_id_alone():
    genesis, rules = Layers().genesis, Rules()
    # As `replace` leaves it before msgspec 0.21.
    force_setattr(rules, "mode", "paper")
    spelled = Genesis(**msgspec.structs.asdict(genesis) | {"rules": rules})
    assert spelled.network_id == genesis.network_id
    assert Rules(mode="instant").changed(mode="paper", fairness="users") == Rules()


def test_a_refusal_does_not_rest_on_the_characters_that_python_knows():
    layers = Layers(operators=1)
    layers.call("op1", SetPrice(11))
    (proof,) = layers.directives["r1"]
    # Python 3.11 would escape the second, and 3.12 neither.
    certificate = replace(proof.certificate, signatures=(Signature("é\U0001f6dc", bytes(64)),))
    call = ApplyDirective(replace(proof, certificate=certificate))
    (refusal,) = layers.call("op1", call, chain="r1")
    assert refusal.reason == r"bad signature by '\xe9\U0001f6dc' on the result"
