"""A region's certified history, made offline with the operators' real keys and contracts."""

import numpy as np

from bcpfs_consensus.outbox import Certified, Promises
from bcpfs_contracts.common.transactions import Report
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.certificates import RESULT, Certificate
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.machine import Tip, execute
from bcpfs_ledger.validators import in_order
from bcpfs_node.storage.recovery import recover
from bcpfs_node.storage.store import Store

REGION = "r1"


def report(slot, users, seed=0):
    snr_micro = np.random.default_rng([slot, seed]).integers(10**4, 10**7, users)
    return Report(slot, np.arange(1, users + 1, dtype="<u4").tobytes(), snr_micro.tobytes())


class History:
    def __init__(self, cluster):
        self.cluster, self.chain_id = cluster, cluster.genesis.chain_id(REGION)
        self.keys = {name: cluster.node(name).keys()[0] for name in cluster.names}
        state = EdgeState.at_genesis(cluster.genesis, REGION)
        self.tips = [Tip.at_genesis(self.chain_id, state)]
        """By height."""
        self.certified = [None]

    def certificate(self, result, signers=None):
        names = signers or list(self.keys)[: self.tips[0].state.validators.quorum]
        signatures = {n: self.keys[n].sign(self.chain_id, RESULT, encode(result)) for n in names}
        return Certificate(result, in_order(signatures))

    def next_block(self, seed=0):
        tip = self.tips[-1]
        body = encode(report(tip.height + 1, len(tip.state.registry.users), seed))
        transaction = Transaction.signed(self.chain_id, "op1", self.keys["op1"], body)
        return Block(tip.height + 1, tip.block_hash, (transaction,))

    def add(self, block, signers=None):
        execution = execute(EDGE_MACHINE, self.tips[-1].state, block)
        certificate = self.certificate(execution.result, signers)
        self.certified.append(Certified(execution, certificate))
        self.tips.append(self.tips[-1].advanced(execution.state, certificate))

    def grow(self, count, *, seed=0, signers=None):
        for _ in range(count):
            self.add(self.next_block(seed), signers)
        return self

    def store_in(self, data):
        return Store(data, REGION, self.chain_id)

    def write(self, store, first=1, last=None):
        """Store these heights in one commit, as a node that had signed them would."""
        for certified in self.certified[first : (last or len(self.certified)) + 1]:
            promises = Promises(signed=certified.certificate.result)
            store.add([certified.execution.block, certified], promises)
        store.sync()

    def recover(self, store):
        return recover(store, self.tips[0], EDGE_MACHINE, is_new=False)
