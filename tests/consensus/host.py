"""One operator's process around the real replica: it stores, syncs, sends, crashes, restarts."""

from dataclasses import replace
from random import Random

from msgspec import structs

from bcpfs_consensus.outbox import Certified, Promises
from bcpfs_consensus.replica import Replica
from bcpfs_ledger.blocks import Transaction
from bcpfs_ledger.encoding import decode, encode
from bcpfs_ledger.keys import Keyring
from tests.consensus.disk import Disk, Image
from tests.consensus.toy import CHAIN_ID, MACHINE, key_of


def _certified(outbox):
    return (write for write in outbox.writes if isinstance(write, Certified))


class Host:
    def __init__(self, cluster, name, label=None):
        self.cluster, self.name = cluster, name
        self.label = label or name
        """Its address in the cluster. Only a twin's differs from its name."""
        self.keyring = Keyring([key_of(name)])
        self.disk = Disk(Image(cluster.genesis, cluster.retained))
        self.replica = None
        self.attack = None
        self.is_corrupted = self.was_wiped = False
        self.notices = []
        self.held = []
        """Outboxes whose messages wait for a sync."""
        self.is_syncing = False

    @property
    def is_faulty(self):
        return self.attack is not None or self.is_corrupted

    @property
    def height(self):
        return self.disk.cached.tip.height

    def start(self):
        image, cluster = self.disk.synced, self.cluster
        self.replica = Replica(
            self.name,
            self.keyring,
            tip=image.tip,
            promises=decode(encode(image.promises), Promises),
            tail=image.tail,
            archive=self.disk,
            machine=MACHINE,
            timing=cluster.timing,
            pace=cluster.pace,
            random=Random(cluster.random.getrandbits(64)),
            now_ms=cluster.now_ms,
        )
        self.replica.core.wants_early = lambda: cluster.wants_early
        self.flush()

    def crash(self, spared=0):
        """Of the outboxes not yet synced, the first `spared` happen to reach the disk."""
        for outbox in self.disk.unsynced[:spared]:
            self.publish(outbox)
        self.replica, self.held, self.is_syncing = None, [], False
        self.disk.crash(spared)

    def wipe(self, backup=None):
        """Crash and lose the disk, to be started on an empty one or on an old copy."""
        self.crash()
        image = backup.copy() if backup else Image(self.cluster.genesis, self.cluster.retained)
        self.disk = Disk(replace(image, promises=Promises(amnesiac=True)))
        self.was_wiped = True

    def corrupt(self):
        """Damage the state in memory, as a bad memory chip or a bug in the contracts would."""
        core = self.replica.core
        core.tip = replace(core.tip, state=structs.replace(core.tip.state, history=b"damaged"))
        core.rehearsal = None
        self.is_corrupted = True

    def tick(self):
        self.replica.tick(self.cluster.now_ms)
        self.flush()

    def receive(self, sender, message):
        if self.attack:
            self.attack.overhear(sender, message)
        self.replica.receive(sender, message, self.cluster.now_ms)
        self.flush()

    def peer_lost(self, peer):
        self.replica.peer_lost(peer, self.cluster.now_ms)
        self.flush()

    def suspect_leader(self):
        self.replica.suspect_leader(self.cluster.now_ms)
        self.flush()

    def step_aside(self):
        self.replica.step_aside(self.cluster.now_ms)
        self.flush()

    def propose(self, *bodies):
        key = self.replica.core.key
        transactions = [Transaction.signed(CHAIN_ID, self.name, key, body) for body in bodies]
        assert all(self.replica.admit(transaction, own=True) for transaction in transactions)
        self.replica.propose(transactions, self.cluster.now_ms)
        self.flush()

    def flush(self):
        """Do as the outbox says. Inputs keep arriving while a sync is under way."""
        for outbox in self.replica.outboxes():
            self._carry_out(outbox)

    def _carry_out(self, outbox):
        if outbox.writes or outbox.promises is not None:
            self.disk.write(outbox)
        self.notices += outbox.notices
        if not self.attack:
            for checker in self.cluster.checkers:
                checker.stepped(self, outbox)
        for receivers, message in outbox.take_early():
            self.send(receivers, message)
        self.held.append(outbox)
        if len(self.held) > 1 or outbox.promises is not None:
            waiting = [write for held in self.held for write in _certified(held)]
            if all(write.is_free for write in waiting):
                for write in _certified(outbox):
                    self.cluster.chain.observe(write.certificate, write.execution.block)
        self.release()

    def must_wait(self, outbox):
        return outbox.promises is not None and any(outbox is o for o in self.disk.unsynced)

    def release(self):
        while self.held and not self.must_wait(self.held[0]):
            outbox = self.held.pop(0)
            self.publish(outbox)
            for receivers, message in outbox.messages:
                self.send(receivers, message)
        if self.held and not self.is_syncing:
            self.is_syncing = True
            self.cluster.start_sync(self, len(self.disk.unsynced))

    def publish(self, outbox):
        # A certificate is as good from a liar as from anyone.
        for checker in [self.cluster.chain] if self.attack else self.cluster.checkers:
            checker.published(self, outbox)

    def finish_sync(self, count):
        self.disk.sync(count)
        self.is_syncing = False
        self.release()

    def send(self, receivers, message):
        if self.attack:
            self.attack.send(receivers, message)
            return
        for checker in self.cluster.checkers:
            checker.sent(self, message)
        for receiver in receivers:
            self.cluster.transmit(self.label, receiver, message)
