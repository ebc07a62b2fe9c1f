"""Byzantine operators. Each wraps an honest replica from outside, and has its keys."""

from msgspec.structs import replace

from bcpfs_consensus import election, replication, terms
from bcpfs_consensus import messages as m
from bcpfs_ledger.ballots import ACK, VoteQuorum, acknowledgement
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.certificates import RESULT, Certificate, CertifiedBlock
from bcpfs_ledger.encoding import MAX_COUNT, decode_any, encode
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.evidence import SignedResult
from bcpfs_ledger.machine import Snapshot, execute
from bcpfs_ledger.validators import Signature, in_order
from tests.consensus.toy import CHAIN_ID, MACHINE, key_of


class Attack:
    """Calls for the end of every term but its own, and may refuse to help anyone else."""

    def __init__(self, host):
        self.host, self.name, self.random = host, host.name, host.cluster.random
        self.is_active = True
        self.is_withholding = self.random.random() < 0.5

    def __repr__(self):
        return f"{type(self).__name__}(is_withholding={self.is_withholding})"

    @property
    def core(self):
        return self.host.replica.core

    @property
    def is_stalling(self):
        return False

    def sign(self, kind, payload):
        key = self.host.keyring.find(self.core.validators.keys.get(self.name)) or key_of(self.name)
        return key.sign(CHAIN_ID, kind, payload)

    def false_quorum(self, kind, payload):
        """Its own signature alone, repeated, or passed off as the others'."""
        own, names = self.sign(kind, payload), list(self.core.validators.keys)
        signers = self.random.choice([[self.name], [self.name] * len(names), names])
        return tuple(Signature(name, own) for name in signers)

    def tell(self, receivers, message):
        """Only what the wire format lets through reaches a replica."""
        message = decode_any(encode(message), m.Message)
        for receiver in receivers:
            self.host.cluster.transmit(self.host.label, receiver, message)

    def with_block(self, append, block):
        proposal = append.entry.proposal
        payload = acknowledgement(
            proposal.mandate.ballot.era, proposal.term, block.height, block.hash
        )
        proposal = replace(proposal, block_hash=block.hash, signature=self.sign(ACK, payload))
        return replace(append, entry=m.Entry(proposal, block))

    def hold(self, entry):
        """Make `entry` its own replica's tail, which is then what it shows to candidates."""
        replication.store_tail(self.core, entry)

    def endorsement(self, result):
        return m.Endorse(SignedResult(result, self.sign(RESULT, encode(result))))

    def send(self, receivers, message):
        for receiver in receivers:
            for altered in self.alter(receiver, message) if self.is_active else [message]:
                self.tell([receiver], altered)

    def tick(self):
        if self.is_active:
            if self.core.candidate != self.name:
                self.core.present.doubted_until_ms = self.core.now_ms + 100
            self.act()

    def alter(self, receiver, message):
        is_help = isinstance(message, m.Ack | m.Locked | m.Endorse | m.TermChange | m.VoteResponse)
        return [] if is_help and self.is_withholding else [message]

    def overhear(self, sender, message):
        pass

    def act(self):
        pass


class Equivocate(Attack):
    """Gives its peers different blocks, acknowledgements and results."""

    def alter(self, receiver, message):
        if self.random.random() < 0.5:
            return super().alter(receiver, message)
        match message:
            case m.Append(entry=m.Entry(block=block)):
                return [self.with_block(message, replace(block, transactions=()))]
            case m.Ack():
                payload = acknowledgement(message.era, message.term, message.height, bytes(32))
                return [replace(message, block_hash=bytes(32), signature=self.sign(ACK, payload))]
            case m.Endorse(signed=signed):
                return [message, self.endorsement(replace(signed.result, block_hash=bytes(32)))]
        return [message]


class SplitCommit(Attack):
    """Equivocates, lets few followers see a quorum, and cuts those off for an election."""

    def __init__(self, host):
        super().__init__(host)
        self.struck = self.misled = None

    def alter(self, receiver, message):
        if not (isinstance(message, m.Append) and self.core.is_leader and self.core.tip.height):
            is_vote = isinstance(message, m.VoteResponse | m.Ack | m.TermChange)
            return [message] if is_vote or self.struck is None else []
        block = message.entry.block
        if self.struck != block.height:
            self.struck, cluster = block.height, self.host.cluster
            faults = max(self.core.validators.faults, 1)
            picked = self.random.sample(self.core.others, 2 * faults)
            self.misled, lonely = picked[:faults], picked[faults:]
            if not cluster.is_calm:
                cluster.cut = {(one, name) for one in lonely for name in cluster.hosts}
                cluster.after(self.random.uniform(0, 1500), setattr, cluster, "cut", set())
        if receiver in self.misled:
            return [self.with_block(message, replace(block, transactions=()))]
        return [message]

    def overhear(self, sender, message):
        """Whatever its own replica has promised, it backs every candidate and every block."""
        if not self.is_active:
            return
        if isinstance(message, m.VoteRequest):
            ballot = message.ballot
            self.tell([sender], m.VoteResponse(ballot, self.sign(ballot.kind, encode(ballot))))
        elif isinstance(message, m.Append):
            proposal = message.entry.proposal
            place = (
                proposal.mandate.ballot.era,
                proposal.term,
                proposal.height,
                proposal.block_hash,
            )
            signature = self.sign(ACK, acknowledgement(*place))
            self.tell(self.core.others, m.Ack(*place, signature, proposal.signature))


class ForgeReport(Attack):
    """Proposes an input in a rival's name, and spoils the signatures of its own messages."""

    def alter(self, receiver, message):
        match message:
            case m.Append(entry=m.Entry(block=block)):
                forged = Transaction(self.core.others[0], b"forged", bytes(64))
                return [self.with_block(message, replace(block, transactions=(forged,)))]
            case m.Ack() | m.VoteResponse() | m.PreVote():
                return [replace(message, signature=bytes(64))]
            case m.Endorse(signed=signed):
                return [m.Endorse(replace(signed, signature=bytes(64)))]
        return [message]


class Replay(Attack):
    """Sends again, as its own, anything that it has ever heard or said."""

    def __init__(self, host):
        super().__init__(host)
        self.heard = [m.Probe()]

    def overhear(self, sender, message):
        self.heard.append(message)

    def alter(self, receiver, message):
        self.heard.append(message)
        return super().alter(receiver, message)

    def act(self):
        self.tell(self.core.others, self.random.choice(self.heard[-self.random.choice([9, 999]) :]))


class Stall(Attack):
    """Leads with heartbeats but no blocks."""

    @property
    def is_stalling(self):
        return self.is_active


class Vanish(Stall):
    """Wins each election that it can, shows its mandate once, and falls silent."""

    shown = frozenset()

    def alter(self, receiver, message):
        if self.core.candidate == self.name and self.core.mandate:
            shown, self.shown = self.shown, {*self.shown, (receiver, self.core.term)}
            return [] if (receiver, self.core.term) in shown else [message]
        return super().alter(receiver, message)


class Favour(Attack):
    """Leads for the fewest followers that it can, and helps no block to a certificate."""

    def alter(self, receiver, message):
        if not self.core.is_leader:
            return super().alter(receiver, message)
        is_content = receiver in self.core.others[: self.core.validators.faults]
        return [replace(self.core.status(), height=0)] if is_content else []


class Exclude(Attack):
    """Leads well, but gives one follower only heartbeats that say nothing has happened."""

    def alter(self, receiver, message):
        if receiver != min(self.core.others):
            return super().alter(receiver, message)
        return [replace(self.core.status(), height=0)] if self.core.is_leader else []


class WrongResult(Attack):
    def alter(self, receiver, message):
        if isinstance(message, m.Endorse):
            return [self.endorsement(replace(message.signed.result, state_hash=bytes(32)))]
        return [message]


class FalseCommit(Attack):
    """Says that a block of its own making is decided, or certified."""

    def act(self):
        core, tip = self.core, self.core.tip
        block = Block(tip.height + 1, tip.block_hash, ())
        place = (core.validators.era, core.term, block.height, block.hash)
        result = execute(MACHINE, tip.state, block).result
        certificate = Certificate(result, self.false_quorum(RESULT, encode(result)))
        lies = [
            m.Locked(*place),
            self.endorsement(result),
            m.Blocks((CertifiedBlock(block, certificate),)),
        ]
        self.tell(core.others, self.random.choice(lies))


class LyingCandidate(Attack):
    """Stands on a log or on tails that it does not have, and shows other candidates false tails."""

    def alter(self, receiver, message):
        if isinstance(message, m.TermChange):
            return [self._false_tail(message)]
        if not isinstance(message, m.VoteRequest):
            return super().alter(receiver, message)
        ballot, certificate, tails = message.ballot, message.certificate, message.tails
        lie = self.random.choice(["height", "certificate", "tail", "no tail", "few tails"])
        if lie == "certificate" and certificate:
            result = replace(certificate.result, height=ballot.height + 5)
            certificate = Certificate(result, self.false_quorum(RESULT, encode(result)))
        if lie == "few tails":
            tails = tuple(signed for signed in tails if signed.tail.proposal is None)
        if "tail" in lie:
            ballot = replace(ballot, tail=bytes(32) if lie == "tail" else None)
        else:
            ballot = replace(ballot, height=ballot.height + 5)
        return [replace(message, ballot=ballot, certificate=certificate, tails=tails)]

    def _false_tail(self, change):
        tail = change.signed.tail
        lock = m.Lock(tail.term - 1, self.false_quorum(ACK, b""))
        lies = [{"proposal": None, "lock": None}, {"height": tail.height + 5}, {"lock": lock}]
        tail = replace(tail, **self.random.choice(lies))
        signed = m.SignedTail(self.name, tail, self.sign(election.TAIL, encode(tail)))
        return replace(change, signed=signed, block=self.random.choice([change.block, None]))


class TermInflation(Attack):
    """Calls for term after term without standing in any, and now and then makes one up."""

    def __init__(self, host):
        super().__init__(host)
        self.invents = self.random.random() < 0.5

    def alter(self, receiver, message):
        return [] if isinstance(message, m.VoteRequest) else super().alter(receiver, message)

    def pre_vote(self, term):
        ballot = terms.trial_ballot(self.core, term)
        return ballot, self.sign(ballot.kind, encode(ballot))

    def show(self, ballot, signatures):
        proof = VoteQuorum(ballot, signatures)
        self.tell(self.core.others, m.Status(self.core.tip.height, False, proof))

    def act(self):
        term = self.core.term
        ballot, signature = self.pre_vote(self.random.choice([term + 1, term + 2, MAX_COUNT]))
        self.tell(self.core.others, m.PreVote(ballot.era, ballot.term, signature))
        if self.invents and self.random.random() < 0.1:
            self.show(ballot, self.false_quorum(ballot.kind, encode(ballot)))


class HoardVotes(TermInflation):
    """Keeps the pre-votes that it hears, to end a term that their signers have made peace with."""

    def __init__(self, host):
        super().__init__(host)
        self.is_withholding, self.hoard = True, {}

    def overhear(self, sender, message):
        if isinstance(message, m.PreVote):
            self.hoard.setdefault((message.era, message.term), {})[sender] = message.signature

    def act(self):
        ballot, own = self.pre_vote(self.core.term + 1)
        signatures = self.hoard.get((ballot.era, ballot.term), {}) | {self.name: own}
        if len(signatures) >= self.core.validators.opening_quorum and self.random.random() < 0.2:
            self.show(ballot, in_order(signatures))


class BadSnapshot(Attack):
    """Claims to be far ahead, and answers with a doctored state, an endless one, or nothing."""

    def alter(self, receiver, message):
        if isinstance(message, m.Status):
            return [replace(message, height=message.height + 1000)]
        is_answer = isinstance(message, m.Blocks | m.SnapshotChunk)
        return [] if is_answer else super().alter(receiver, message)

    def act(self):
        self.tell(self.core.others, m.Status(self.core.tip.height + 1000, False, None))

    def overhear(self, sender, message):
        tip = self.core.tip
        if not (self.is_active and tip.height and isinstance(message, m.Fetch | m.FetchSnapshot)):
            return
        offset, lie = getattr(message, "offset", 0), self.random.randrange(4)
        if offset or lie == 0:
            endless = m.SnapshotChunk(message.height, offset, m.MAX_SNAPSHOT_BYTES, bytes(2000))
            self.tell([sender], endless)
        elif lie < 3:
            state = replace(tip.state, history=b"doctored")
            result = replace(tip.certificate.result, height=message.height, state_hash=state.hash)
            forged = Certificate(result, self.false_quorum(RESULT, encode(result)))
            certificate = tip.certificate if lie == 1 else forged
            data = encode(Snapshot(certificate, tip.lineage.transitions, state.dump()))
            self.tell([sender], m.SnapshotChunk(message.height, 0, len(data), data))


class Garbage(Attack):
    """Damages the bytes of what it sends, and floods its peers with requests."""

    def alter(self, receiver, message):
        data = bytearray(encode(message))
        data[self.random.randrange(len(data))] ^= 1 << self.random.randrange(8)
        try:
            return [decode_any(bytes(data), m.Message)]
        except InputError:
            return super().alter(receiver, message)

    def act(self):
        height = self.random.randint(0, self.core.tip.height)
        floods = [m.Fetch(height), m.FetchSnapshot(height, 0), m.Probe(height)]
        self.tell(self.core.others, self.random.choice(floods))


ATTACKS = {
    "equivocate": Equivocate,
    "split-commit": SplitCommit,
    "forge-report": ForgeReport,
    "replay": Replay,
    "stall": Stall,
    "vanish": Vanish,
    "favour": Favour,
    "exclude": Exclude,
    "wrong-result": WrongResult,
    "false-commit": FalseCommit,
    "lying-candidate": LyingCandidate,
    "term-inflation": TermInflation,
    "hoard-votes": HoardVotes,
    "bad-snapshot": BadSnapshot,
    "garbage": Garbage,
}
