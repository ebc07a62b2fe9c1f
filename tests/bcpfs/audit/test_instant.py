"""Auditing a stored chain in instant mode: its wrong choices, and the screen of its CSI."""

from contextlib import closing

import numpy as np

from bcpfs import Blueprint, Cluster
from bcpfs.audit import audit
from bcpfs.audit.report import show
from bcpfs_contracts.common.events import WrongChoice
from bcpfs_contracts.edge_chain.choice import choose
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import encode
from tests.contracts.edge_chain.pool import Odu, Pool
from tests.node.history import History


class CertifiedPool(Pool):
    """Its blocks are signed and certified too, with a cluster's keys."""

    def __init__(self, folder):
        super().__init__(mode="instant", has_counts=False)
        self.cluster = Cluster.create(folder, Blueprint(users=10, rules=self.genesis.rules))
        self.cluster.ports.release()
        self.state = EdgeState.at_genesis(self.cluster.genesis, "r1")
        self.history = History(self.cluster)

    def block(self, *inputs):
        history, tip = self.history, self.history.tips[-1]
        signed = (
            Transaction.signed(history.chain_id, who, history.keys[who], encode(body))
            for who, body in inputs
        )
        history.add(Block(tip.height + 1, tip.block_hash, tuple(signed)))
        return super().block(*inputs)

    def audited(self):
        node = self.cluster.node("op1")
        with closing(self.history.store_in(node.data)) as store:
            self.history.write(store)
        return audit([node.path])


class Favouring(Odu):
    def decide(self, rates_bps, ranking):
        return choose(rates_bps * self.own, ranking)


class UnderReporting(Odu):
    def claimed(self, rates_bps):
        return np.where(self.own, rates_bps, rates_bps // 10)


def test_an_honest_region_is_clean_and_screened(tmp_path):
    report = CertifiedPool(tmp_path).run(70).audited()
    assert report.ok and report.chains[0].replayed == 70
    assert report.wrong_choices == report.suspected == []
    (screening,) = report.screenings
    assert screening.undecided is None and 60 < screening.slots <= 70
    assert all(0.15 < one.own_share < 0.35 for one in screening.operators)


def test_false_csi_is_suspected_from_the_opened_ttis(tmp_path):
    pool = CertifiedPool(tmp_path)
    pool.odus["op3"] = UnderReporting(pool, "op3")
    report = pool.run(70).audited()
    assert (report.ok, report.suspected, report.wrong_choices) == (True, ["op3"], [])


def test_wrong_choices_are_reported_with_their_first_proof(tmp_path, capsys):
    pool = CertifiedPool(tmp_path)
    pool.odus["op2"] = Favouring(pool, "op2")
    report = pool.run(30).audited()
    (wrong,), proofs = report.wrong_choices, pool.seen(WrongChoice)
    assert (wrong.operator, wrong.proofs, wrong.first) == ("op2", len(proofs), proofs[0])
    assert report.ok and wrong.unpaid_slots > 20
    show(report)
    assert "r1: op2 broke the rule" in capsys.readouterr().out
