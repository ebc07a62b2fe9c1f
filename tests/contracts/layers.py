"""Both layers with real certificates but no nodes: the test orders every block and is the relay."""

import numpy as np

from bcpfs.cluster.founding import Blueprint, genesis_of
from bcpfs_contracts.common.directives import Directive
from bcpfs_contracts.common.events import EpochClosed, Rejected
from bcpfs_contracts.common.genesis import GLOBAL, Rules
from bcpfs_contracts.common.protocol import NEWEST
from bcpfs_contracts.common.transactions import ApplyDirective, Batch, CloseEpoch, Delivery, Report
from bcpfs_contracts.global_chain.adoption import CONSENT
from bcpfs_contracts.global_chain.calls import AdoptProtocol, Anchor, Propose
from bcpfs_contracts.origins import machine_of, origin
from bcpfs_ledger import merkle
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.certificates import RESULT, Certificate, EventProof, Result
from bcpfs_ledger.encoding import decode, encode
from bcpfs_ledger.keys import SigningKey
from bcpfs_ledger.machine import execute
from bcpfs_ledger.validators import MAX_OPERATORS, in_order

ALL_KEYS = {f"op{n}": SigningKey(bytes([n]) * 32) for n in range(1, MAX_OPERATORS + 1)}
KEYS = dict(list(ALL_KEYS.items())[:7])
BY_PUBLIC = {key.public: key for key in ALL_KEYS.values()}


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def causes(events):
    return [event.cause for event in only(Rejected, events)]


def certify(chain_id, result, keys):
    signatures = {name: key.sign(chain_id, RESULT, encode(result)) for name, key in keys.items()}
    return Certificate(result, in_order(signatures))


class Layers:
    def __init__(self, operators=4, regions=1, users=1, serving=None, protocol=NEWEST, **rules):
        shape = {"operators": operators, "regions": regions, "users": users, "protocol": protocol}
        blueprint = Blueprint(**shape, serving=serving or {}, rules=Rules(**rules))
        self.start(genesis_of(blueprint, KEYS, dict.fromkeys(KEYS, "127.0.0.1:1")))

    def start(self, genesis):
        self.genesis, self.tips = genesis, {GLOBAL: origin(genesis, GLOBAL)}
        self.events, self.summaries, self.directives, self._slots = {}, {}, {}, {}
        self.receipts = {}

    def tip(self, chain):
        if chain not in self.tips:
            self.tips[chain] = origin(self.genesis, chain, self.state)
        return self.tips[chain]

    @property
    def state(self):
        return self.tips[GLOBAL].state

    def edge(self, region="r1"):
        return self.tip(region).state

    def account(self, user):
        (account,) = self.state.accounts.named(user)
        return account

    def block(self, chain, *inputs):
        """Checking the transactions' signatures is the replica's business."""
        tip = self.tip(chain)
        bodies = ((who, body if isinstance(body, bytes) else encode(body)) for who, body in inputs)
        transactions = tuple(Transaction(who, body, bytes(64)) for who, body in bodies)
        done = execute(
            machine_of(chain), tip.state, Block(tip.height + 1, tip.block_hash, transactions)
        )
        validators = tip.state.validators
        signers = {one.name: BY_PUBLIC[one.key] for one in validators.members[: validators.quorum]}
        certificate = certify(tip.lineage.chain_id, done.result, signers)
        self.tips[chain] = tip.advanced(done.state, certificate)
        for index, event in enumerate(done.events):
            if isinstance(event, EpochClosed | Directive):
                proof = EventProof.of(done.encoded_events, index, certificate)
                if chain == GLOBAL:
                    self.directives.setdefault(event.region, []).append(proof)
                else:
                    self.summaries.setdefault(chain, []).append(proof)
        self.receipts.setdefault(chain, []).append((certificate, done.encoded_events))
        self.events.setdefault(chain, []).extend(done.events)
        return done.events

    def batch(self, chain, operator, *calls):
        nonce = self.tip(chain).state.nonce_of(operator) + 1
        return operator, Batch(nonce, tuple(map(encode, calls)))

    def call(self, operator, *calls, chain=GLOBAL):
        return self.block(chain, self.batch(chain, operator, *calls))

    def slot(self, region="r1", snr=None, bits=10**9):
        """Every operator reports the next slot, and confirms `bits` of its last grant."""
        edge = self.edge(region)
        slot = self._slots[region] = self._slots.get(region, 0) + 1
        values = np.array([(snr or {}).get(u.name, 10**6) for u in edge.registry.users], "<i8")
        delivered = () if bits is None else (Delivery(slot - 1, bits),)
        report = Report(slot, edge.registry.packed_ids, values.tobytes(), delivered=delivered)
        return self.block(region, *((name, report) for name in edge.config.offers))

    def relay(self):
        """Carry everything both ways until nothing is left."""
        while any([self.carry(region) for region in self.state.books.regions]):  # noqa: C419
            pass

    def carry(self, region):
        up = self.summaries.get(region, [])[self.state.books.regions[region].epoch :]
        for proof in up:
            relay = next(iter(self.state.validators.keys))
            assert not causes(self.call(relay, Anchor(region, proof, 0)))
        down = self.directives.get(region, [])[self.edge(region).config.directive :]
        for proof in down:
            relay = next(iter(self.edge(region).validators.keys))
            assert not causes(self.call(relay, ApplyDirective(proof), chain=region))
        return bool(up or down)

    def settle(self):
        for region in self.state.books.regions:
            self.call(next(iter(self.edge(region).validators.keys)), CloseEpoch(), chain=region)
        self.relay()

    def enact(self, motion):
        """A quorum proposes the motion. Returns the events of the last vote."""
        validators = self.state.validators
        for name in list(validators.keys)[: validators.quorum]:
            events = self.call(name, Propose(motion))
        return events

    def consents(self, *names, protocol=NEWEST):
        global_id, keys = self.genesis.chain_id(GLOBAL), self.state.validators.keys
        signed = {k: BY_PUBLIC[keys[k]].sign(global_id, CONSENT, encode(protocol)) for k in names}
        return AdoptProtocol(protocol, in_order(signed))

    def adopt(self):
        """Move every chain to the newest version."""
        names = list(self.state.validators.keys)
        assert not causes(self.call(names[0], self.consents(*names)))
        self.relay()

    def summary(self, region, epoch):
        return decode(self.summaries[region][epoch - 1].event, EpochClosed)

    def made_up_summary(self, region="r1", slots=1, **fields):
        """The region's next summary, of the test's own making, which its validators sign."""
        last = self.state.books.regions[region]
        heights, slot_ms = (last.height + 1,) * 2, self.genesis.rules.slot_ms
        fields = {"service": (), **fields}
        event = encode(EpochClosed(last.epoch + 1, *heights, bytes(32), slots, slot_ms, **fields))
        signers, root = last.validators, merkle.root([event])
        result = Result(signers.era, heights[0], bytes(32), bytes(32), root, signers.hash)
        keys = {one.name: BY_PUBLIC[one.key] for one in signers.members[: signers.quorum]}
        return EventProof(event, (), certify(self.genesis.chain_id(region), result, keys))

    def anchor(self, region="r1", **fields):
        return self.call("op1", Anchor(region, self.made_up_summary(region, **fields), 0))

    def assert_conserved(self):
        books = self.state.books
        balances = sum(account.balance for account in self.state.accounts)
        earned = sum(sum(row.values()) for row in books.earned.values())
        assert balances + earned == sum(books.funded.values())
        assert earned == sum(books.charged.values())
