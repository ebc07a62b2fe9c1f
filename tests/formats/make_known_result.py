"""Records the blocks that a node runs as it starts. Release 0.1.0 gives the same result for them.

python -m tests.formats.make_known_result node/bcpfs_node/process/known_result.json
"""

import sys
from pathlib import Path
from unittest import mock

import msgspec
import numpy as np

from bcpfs_contracts.common import transactions as tx
from bcpfs_contracts.common.directives import MinimumRate
from bcpfs_contracts.common.genesis import MAX_AMOUNT
from bcpfs_contracts.edge_chain.choice import choose
from bcpfs_contracts.edge_chain.instant.commitment import leaf, ranking_of
from bcpfs_contracts.edge_chain.packing import narrowed
from bcpfs_contracts.edge_chain.registration import registration_of
from bcpfs_contracts.global_chain import calls
from bcpfs_ledger import merkle
from bcpfs_ledger.machine import execute
from bcpfs_node.process.self_check import KnownResult, result_of
from tests.contracts.layers import KEYS, Layers, causes


def service_report(layers, name, rival, slot):
    edge = layers.edge()
    if edge.instant is None:
        return tx.ServiceReport(slot)
    kept, registry = edge.instant.weights[-1], edge.registry
    rates_bps = np.arange(1, 11).reshape(2, 5) * 123_457 % 10**6
    columns, served_bps = choose(rates_bps, ranking_of(kept.certified, name, registry.ids))
    choices, root = columns.astype("<u2").tobytes(), merkle.root([leaf(rates_bps, None)])
    service = tx.Service(kept.height, registry.runs, 1, 2, choices, narrowed(served_bps), root)
    counts = (tx.HomeCount(slot, tuple(tx.Received(rival, n, 9000) for n in range(1, 6))),)
    return tx.ServiceReport(slot, registry.runs, service, counts=counts, is_last=True)


def play(layers):
    """Both modes and both kinds of fairness, a registration, votes, bills and a refusal."""
    alice = registration_of(layers.genesis.network_id, "alice", "op1", KEYS["op3"])
    layers.call("op1", alice, chain="r1")
    for snr in (31_623, 10**9):
        layers.slot(snr={"alice": snr, "ue-2": 777})
    policy = calls.Policy(fairness_alpha=2000, minimum_rates=(MinimumRate("alice", "op1", 10**5),))
    motions = (calls.SetRules("r1", "instant", "operators"), calls.SetPolicy("p", policy))
    for name in ("op1", "op2"):
        events = layers.call(name, *map(calls.Propose, motions), calls.TopUp("ue-1", MAX_AMOUNT))
    assert causes(events) == ["forbidden"]
    layers.relay()
    for slot in (3, 4, 5):
        pairs = (("op1", "op2"), ("op2", "op1"))
        reports = [(name, service_report(layers, name, rival, slot)) for name, rival in pairs]
        assert not causes(layers.block("r1", *reports))
    layers.settle()
    assert layers.summary("r1", len(layers.summaries["r1"])).airtime


if __name__ == "__main__":
    layers = Layers(operators=2, users=2, protocol=1)
    with mock.patch("tests.contracts.layers.execute", wraps=execute) as run:
        play(layers)
    blocks = [
        ("r1" if hasattr(state, "registry") else "global", block)
        for (_, state, block), _ in run.call_args_list
    ]
    known = KnownResult(layers.genesis, blocks, result_of(layers.genesis, blocks))
    Path(sys.argv[1]).write_bytes(msgspec.json.format(msgspec.json.encode(known), indent=1) + b"\n")
