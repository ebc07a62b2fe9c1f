"""Who may join the peer network, and what a bystander sees of it."""

import asyncio

import pytest

from bcpfs.cluster.ports import Ports
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import Keyring, SigningKey
from bcpfs_node.links import handshake
from bcpfs_node.links.mesh import Mesh
from bcpfs_node.links.peer import PeerContact
from bcpfs_node.timing.clock import Clock
from tests.waiting import until

NETWORK = b"n" * 32
KEYS = {name: SigningKey.generate() for name in ("op1", "op2", "op9")}


class Peers:
    def __init__(self):
        self.ports, self.meshes, self.heard = Ports(), [], []
        self.addresses = {name: f"127.0.0.1:{self.ports.take()}" for name in KEYS}

    async def start(self, name, *, key=None, network=NETWORK, is_moved=False, **dial):
        keyring = Keyring([key or KEYS[name]])
        mesh = Mesh(network, name, keyring, Clock(), self._hear, lambda peer: None)
        self.meshes.append(mesh)
        await mesh.start(self.addresses["op9" if is_moved else name])
        where = self.addresses | dial
        mesh.set_members(
            {n: PeerContact(where[n], frozenset([KEYS[n].public])) for n in ("op1", "op2")}
        )
        return mesh

    def _hear(self, sender, frame):
        self.heard.append((sender, frame))


@pytest.fixture
async def peers():
    yield (made := Peers())
    for mesh in made.meshes:
        await mesh.stop()
    made.ports.release()


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("op9", {}, "op9 is not a member"),
        ("op2", {"key": KEYS["op9"]}, "refused a peer connection: it does not hold the key of op2"),
        ("op2", {"network": b"x" * 32}, "has another genesis"),
    ],
)
async def test_only_a_member_with_its_key_gets_a_link(peers, caplog, name, settings, cause):
    member, stranger = await peers.start("op1"), await peers.start(name, **settings)
    await until(lambda: cause in caplog.text)
    assert not member.is_up(name) and not stranger.is_up("op1")


async def test_both_ends_name_a_changed_peer_port(peers, monkeypatch):
    monkeypatch.setattr("bcpfs_node.links.mesh._ONE_WAY_MS", 100)
    first, moved = await peers.start("op1"), await peers.start("op2", is_moved=True)
    await until(lambda: first._links["op2"].inbound and moved._links["op1"].outbound)
    for mesh in (first, moved):
        mesh.tick(1000)
    assert f"op2 is running, but is not at {peers.addresses['op2']}" in first.trouble
    assert f"says {peers.addresses['op2']}" in moved.trouble
    assert f"listens on {peers.addresses['op9']}" in moved.trouble


async def test_a_second_copy_of_a_node_is_named_and_does_not_displace_the_first(peers, caplog):
    first, original = await peers.start("op1"), await peers.start("op2")
    await until(lambda: first.is_up("op2") and original.is_up("op1"))
    copy = await peers.start("op2", is_moved=True)
    await until(lambda: copy.trouble)
    assert "two processes run with the key of op2" in copy.trouble
    assert "refused a peer connection: two processes" in caplog.text
    copy.send("op1", b"from the copy")
    original.send("op1", b"from the original")
    await until(lambda: peers.heard)
    await original.stop()
    await until(lambda: copy.trouble is None)
    assert peers.heard == [("op2", b"from the original")]


async def test_a_peer_on_the_first_release_is_named(peers):
    member = await peers.start("op1")
    reader, writer = await asyncio.open_connection(*peers.addresses["op1"].split(":"))
    hello = encode({"format": 1, "dialler": "op2", "listener": "op1"})
    writer.write(len(hello).to_bytes(4) + hello)
    assert b"op2 speaks peer protocol 1, and op1 protocol 2: upgrade op2" in await reader.read()
    writer.close()

    async def refuse(reader, writer):
        await reader.read(1)
        cause = "the peer protocol has format version 2, and this release reads version 1"
        verdict = encode(handshake._Verdict(cause))
        writer.write(len(verdict).to_bytes(4) + verdict)
        await reader.read()
        writer.close()

    async with await asyncio.start_server(refuse, *peers.addresses["op2"].split(":")):
        await until(lambda: member.trouble)
        assert "no link to op2" in member.trouble and "older release" in member.trouble


async def test_frames_are_encrypted_and_a_changed_one_is_never_delivered(peers):
    seen, to_spoil = bytearray(), []

    async def copy(reader, writer):
        while data := await reader.read(65536):
            seen.extend(data)
            writer.write(data[:-1] + bytes([data[-1] ^ to_spoil.pop()]) if to_spoil else data)
        writer.close()

    async def relay(reader, writer):
        far_reader, far_writer = await asyncio.open_connection(*peers.addresses["op2"].split(":"))
        await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as tap:
        second = await peers.start("op2")
        first = await peers.start("op1", op2=f"127.0.0.1:{tap.sockets[0].getsockname()[1]}")
        await until(lambda: first.is_up("op2") and second.is_up("op1"))
        first.send("op2", b"the plain text")
        await until(lambda: peers.heard)
        to_spoil.append(1)
        first.send("op2", b"spoilt on the way")
        await until(lambda: not second.is_up("op1"))
    assert peers.heard == [("op1", b"the plain text")]
    assert b"plain text" not in seen
