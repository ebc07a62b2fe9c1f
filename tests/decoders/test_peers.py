"""Nothing that a peer or a stranger sends makes a node raise, hang or accuse the innocent."""

import asyncio
from contextlib import suppress
from typing import get_args
from unittest.mock import Mock

import msgpack
from hypothesis import given
from hypothesis import strategies as st

from bcpfs_consensus import messages as m
from bcpfs_ledger.encoding import decode_any, encode
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.keys import Keyring
from bcpfs_node.links import handshake
from bcpfs_node.links.wire import Wire
from tests.consensus.attacks import Attack
from tests.consensus.script import Script
from tests.consensus.standin import fast_signatures
from tests.consensus.toy import key_of
from tests.decoders.fuzz import damaged, fewer, mutated, randoms, value_of


def in_mid_election():
    """A cluster that has used every message, with a block half stored and op2 standing."""
    cluster = Script.led(4, retained=2)
    cluster["op4"].crash()
    cluster.certify(4)
    cluster["op4"].start()
    cluster.wait(100)
    cluster["op1"].propose(b"input")
    cluster.stabilize(m.Append)
    cluster["op1"].step_aside()
    cluster.take()
    cluster.open_term("op2")
    cluster.deliver(m.Status)
    cluster.deliver(m.TermChange)
    cluster.deliver(m.VoteRequest, to="op3")
    cluster.take()
    cluster["op1"].attack = Attack(cluster["op1"])
    return cluster


def samples_of(cluster):
    found = {type(message): message for _, _, message in cluster.sent}
    core, blocks = cluster.core("op2"), cluster["op2"].disk.certified_from(4, 2, 10**6)
    made = [
        m.Blocks(tuple(blocks)),
        m.FetchSnapshot(1, 0),
        m.Locked(0, 1, core.tail.height, core.tail.hash),
    ]
    return [*found.values(), *made]


@fewer
@given(randoms)
def test_a_replica_survives_any_message_and_goes_on_certifying(random):
    with fast_signatures():
        cluster = in_mid_election()
        samples = samples_of(cluster)
        assert {type(sample) for sample in samples} == set(get_args(m.Message))
        frames = [mutated(encode(sample), random) for sample in samples]
        frames += [msgpack.packb(value_of(m.Message, random)) for _ in range(5)]
        for frame in random.sample(frames, len(frames)):
            with suppress(InputError):
                message = decode_any(frame, m.Message)
                for host in cluster.running[1:]:
                    host.replica.core.peers["op1"].offended_ms = float("-inf")
                    host.receive("op1", message)
        cluster["op1"].crash()
        assert cluster.wait(3000, until=lambda: min(cluster.heights[1:]) == 6)


def identity(name):
    keys = {peer: {key_of(peer).public} for peer in ("op1", "op2")}
    return handshake.Identity(b"n" * 32, name, Keyring([key_of(name)]), keys.get)


async def shake_hands(spoil):
    """Each end's outcome, when every frame between them passes through `spoil`."""
    ends = [Wire(), Wire()]

    def close():
        for wire in ends:
            wire.connection_lost(None)

    for wire, other in (ends, ends[::-1]):
        transport = Mock(is_closing=wire.closed.done, abort=close)
        transport.write = lambda data, other=other: other.data_received(spoil(data))
        wire.connection_made(transport)
    tasks = [
        asyncio.create_task(handshake.dial(ends[0], identity("op1"), "op2")),
        asyncio.create_task(handshake.accept(ends[1], identity("op2"))),
    ]
    for _ in range(10):
        await asyncio.sleep(0)
    close()  # As the mesh does when its time is up.
    return await asyncio.gather(*tasks, return_exceptions=True)


def test_an_untouched_handshake_agrees_on_a_key():
    sending, (name, _, receiving) = asyncio.run(shake_hands(lambda data: data))
    assert (name, sending) == ("op1", receiving[::-1])


@given(st.integers(0, 3), st.booleans(), randoms)
def test_a_spoilt_handshake_is_refused_or_agrees_on_the_same_key(spoilt, is_framed, random):
    turns = iter(range(10))

    def spoil(data):
        if next(turns) != spoilt:
            return data
        frame = mutated(data[4:], random)
        return len(frame).to_bytes(4) + frame if is_framed else damaged(data, random)

    outcomes = asyncio.run(shake_hands(spoil))
    errors = [outcome for outcome in outcomes if isinstance(outcome, BaseException)]
    assert all(isinstance(e, InputError | VerificationError | ConnectionError) for e in errors)
    assert errors or outcomes[0] == outcomes[1][2][::-1]


@given(randoms)
def test_a_spoilt_stream_delivers_only_frames_that_were_sent_and_in_order(random):
    async def run():
        sender, receiver, stream, heard = Wire(), Wire(), bytearray(), []
        idle = {"is_closing": lambda: False, "get_write_buffer_size": lambda: 0}
        sender.connection_made(Mock(write=stream.extend, **idle))
        closing = Mock(is_closing=receiver.closed.done)
        closing.abort = lambda: receiver.connection_lost(None)
        receiver.connection_made(closing)
        sender.seal(bytes(32))
        receiver.seal(bytes(32), heard.append)
        for frame in sent:
            sender.send(frame)
        data = damaged(bytes(stream), random)
        cut = random.randrange(len(data) + 1)
        receiver.data_received(data[:cut])
        receiver.data_received(data[cut:])
        return heard

    sent = [random.randbytes(random.randrange(40)) for _ in range(4)]
    heard = asyncio.run(run())
    assert heard == sent[: len(heard)]
