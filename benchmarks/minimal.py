"""The floor under a slot's cost: the bare protocol, in as little Python as will carry it.

Usage: python -m benchmarks.minimal [--slots N] [--slot-ms MS]      lockstep without --slot-ms

Four nodes and a radio are five processes, as in `bcpfs bench`, with the same hops, signatures,
checks, syncs and ciphers. The first node always leads. There are no elections, metering,
settlement or refusals, and the rule is proportional fairness in floating point.
"""

import argparse
import asyncio
import json
import multiprocessing
import os
import socket
import tempfile
from collections import defaultdict
from collections.abc import Callable
from hashlib import blake2b
from pathlib import Path
from time import monotonic
from typing import Any, cast

import numpy as np
import psutil
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from msgspec import msgpack
from nacl.bindings import crypto_sign, crypto_sign_open, crypto_sign_seed_keypair

from bcpfs_ledger import merkle
from bcpfs_node.process import eventloop

NODES, QUORUM, USERS, WARM_UP_SLOTS = 4, 3, 40, 20
KEYS = [crypto_sign_seed_keypair(bytes([n]) * 32) for n in range(NODES)]
encode, decode = msgpack.Encoder().encode, msgpack.Decoder().decode


def digest(data: bytes) -> bytes:
    return blake2b(data, digest_size=32).digest()


def sign(node: int, payload: bytes) -> bytes:
    return crypto_sign(payload, KEYS[node][1])[:64]


def check(node: int, payload: bytes, signature: bytes) -> None:
    crypto_sign_open(signature + payload, KEYS[node][0])


class Link(asyncio.Protocol):
    """Frames one way or both. Those between nodes are sealed, under a key that is no secret."""

    def __init__(self, on_message: Callable[..., None], *, is_sealed: bool) -> None:
        self.on_message, self.buffer, self.sent, self.received = on_message, b"", 0, 0
        self.cipher = ChaCha20Poly1305(bytes(32)) if is_sealed else None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.write = cast(asyncio.Transport, transport).write

    def send(self, frame: bytes) -> None:
        if self.cipher:
            self.sent += 1
            frame = self.cipher.encrypt(self.sent.to_bytes(12), frame, None)
        self.write(len(frame).to_bytes(4) + frame)

    def data_received(self, data: bytes) -> None:
        data = self.buffer + data
        while len(data) >= (end := 4 + int.from_bytes(data[:4])):
            frame, data = data[4:end], data[end:]
            if self.cipher:
                self.received += 1
                frame = self.cipher.decrypt(self.received.to_bytes(12), frame, None)
            self.on_message(self, *decode(frame))
        self.buffer = data


class Node:
    def __init__(self, me: int, folder: Path) -> None:
        self.me, self.peers = me, list[Link]()
        self.log = os.open(folder / f"{me}.log", os.O_WRONLY | os.O_CREAT)
        os.posix_fallocate(self.log, 0, 1 << 24)
        self.height, self.parent, self.unstored = 0, bytes(32), b""
        self.averages = np.full(USERS, 1e-9)
        self.reports: dict[int, dict[int, tuple[bytes, bytes]]] = defaultdict(dict)
        self.acks: dict[int, int] = defaultdict(int)
        self.signatures: dict[int, dict[int, bytes]] = defaultdict(dict)
        self.next_block: tuple[Any, ...] | None = None
        self.result = b""
        self.handlers = [self.report, self.submit, self.append, self.ack, self.endorse]

    def on_message(self, link: Link, kind: int, *fields: Any) -> None:
        if kind == 0:
            self.odu = link
        self.handlers[kind](*fields)  # type: ignore[operator]

    def broadcast(self, *message: object) -> None:
        frame = encode(message)
        for peer in self.peers:
            peer.send(frame)

    def report(self, slot: int, csi: bytes) -> None:
        signature = sign(self.me, digest(slot.to_bytes(8) + csi))
        if self.me == 0:
            self.submit(0, slot, csi, signature)
        else:
            self.peers[0].send(encode((1, self.me, slot, csi, signature)))

    def submit(self, sender: int, slot: int, csi: bytes, signature: bytes) -> None:
        if sender != self.me:
            check(sender, digest(slot.to_bytes(8) + csi), signature)
        self.reports[slot][sender] = csi, signature
        self.propose()

    def propose(self) -> None:
        slot = self.height + 1
        if not self.result and len(self.reports.get(slot, ())) == NODES:
            block = encode(
                (slot, self.parent, [one for _, one in sorted(self.reports.pop(slot).items())])
            )
            signature = sign(0, digest(block))
            self.broadcast(2, block, signature)
            self.append(block, signature)

    def append(self, block: bytes, signature: bytes) -> None:
        if self.result:
            self.next_block = block, signature
            return
        (slot, _, reports), self.block_hash = decode(block), digest(block)
        if self.me != 0:
            check(0, self.block_hash, signature)
            for sender, (csi, signed) in enumerate(reports):
                if sender != self.me:
                    check(sender, digest(slot.to_bytes(8) + csi), signed)
        os.write(self.log, self.unstored + block)
        os.fdatasync(self.log)
        self.broadcast(3, slot)
        snr = np.frombuffer(b"".join([csi for csi, _ in reports]), "<i8").reshape(NODES, USERS)
        rates = np.log2(1 + snr / 1e6)  # [operators, users]
        chosen = (rates / self.averages).argmax(axis=1)
        served = rates[np.arange(NODES), chosen]
        self.averages += (np.bincount(chosen, served, USERS) - self.averages) / 10_000
        self.events = [
            encode((slot, *one)) for one in zip(chosen.tolist(), served.tolist(), strict=True)
        ]
        self.tree = merkle.Tree(self.events)
        self.result = encode(
            (slot, self.block_hash, digest(self.averages.tobytes()), self.tree.root)
        )
        self.ack(slot)

    def ack(self, slot: int) -> None:
        if slot > self.height:
            self.acks[slot] += 1
        signatures = self.signatures[self.height + 1]
        if self.result and self.acks[self.height + 1] >= QUORUM and self.me not in signatures:
            signature = sign(self.me, self.result)
            self.broadcast(4, self.me, self.height + 1, signature)
            self.endorse(self.me, self.height + 1, signature)

    def endorse(self, sender: int, slot: int, signature: bytes) -> None:
        if slot <= self.height:
            return
        (signatures := self.signatures[slot])[sender] = signature
        if slot > self.height + 1 or len(signatures) < QUORUM or self.me not in signatures:
            return
        others = [item for item in signatures.items() if item[0] != self.me][: QUORUM - 1]
        for signer, signed in others:
            check(signer, self.result, signed)
        certificate = (self.result, sorted([*others, (self.me, signatures[self.me])]))
        self.odu.send(encode((slot, self.events[self.me], self.tree.path(self.me), *certificate)))
        self.unstored = encode((certificate, self.events))
        del self.signatures[slot], self.acks[slot]
        self.height, self.parent, self.result = slot, self.block_hash, b""
        if waiting := self.next_block:
            self.next_block = None
            self.append(*waiting)
        elif self.me == 0:
            self.propose()


async def connect(listener: socket.socket, link: Link) -> Link:
    await asyncio.get_running_loop().create_connection(lambda: link, *listener.getsockname())
    return link


async def serve(me: int, folder: Path, peers: list[socket.socket], api: socket.socket) -> None:
    node, loop = Node(me, folder), asyncio.get_running_loop()
    for listener in peers[:me] + peers[me + 1 :]:
        node.peers.append(await connect(listener, Link(node.on_message, is_sealed=True)))
    await loop.create_server(lambda: Link(node.on_message, is_sealed=True), sock=peers[me])
    await loop.create_server(lambda: Link(node.on_message, is_sealed=False), sock=api)
    await asyncio.Event().wait()


async def radio(apis: list[socket.socket], slots: int, slot_ms: float) -> dict[str, float]:
    due_s: dict[int, float] = {}
    latencies_s: list[float] = []
    checked, answered, random = set[tuple[int, bytes]](), asyncio.Event(), np.random.default_rng(1)

    def on_grant(_: Link, slot: int, event: bytes, path: Any, result: bytes, signed: Any) -> None:
        steps = [merkle.Step(**step) for step in path]
        assert merkle.root_from(event, steps) == decode(result)[3]
        for signer, signature in signed:
            if (signer, signature) not in checked:
                check(signer, result, signature)
                checked.add((signer, signature))
        latencies_s.append(monotonic() - due_s[slot])
        if len(latencies_s) == NODES * len(due_s):
            answered.set()

    links = [await connect(api, Link(on_grant, is_sealed=False)) for api in apis]
    processes = [psutil.Process(), *psutil.Process().children()]
    for slot in range(1, WARM_UP_SLOTS + slots + 1):
        if slot == WARM_UP_SLOTS + 1:
            cpu_s, started_s = sum(sum(one.cpu_times()[:2]) for one in processes), monotonic()
        is_paced = slot > WARM_UP_SLOTS and slot_ms > 0
        if is_paced:
            due_s[slot] = started_s + (slot - WARM_UP_SLOTS) * slot_ms / 1000
            await asyncio.sleep(due_s[slot] - monotonic())
        due_s.setdefault(slot, monotonic())
        answered.clear()
        for link, snr in zip(links, random.exponential(1e5, (NODES, USERS)), strict=True):
            link.send(encode((0, slot, snr.astype("<i8").tobytes())))
        if not is_paced or slot == WARM_UP_SLOTS + slots:
            await asyncio.wait_for(answered.wait(), 30)
    cpu_s = sum(sum(one.cpu_times()[:2]) for one in processes) - cpu_s
    latency_ms = 1000 * np.array(latencies_s[NODES * WARM_UP_SLOTS :])
    return {
        "cpu_ms_per_slot": round(1000 * cpu_s / slots, 2),
        "p50_ms": round(float(np.median(latency_ms)), 2),
        "on_time_fraction": float((latency_ms < (slot_ms or np.inf)).mean()),
    }


def measure(slots: int, slot_ms: float = 0) -> dict[str, float]:
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(2 * NODES)]
    peers, apis, fork = listeners[:NODES], listeners[NODES:], multiprocessing.get_context("fork")
    with tempfile.TemporaryDirectory(prefix="bcpfs-") as folder:

        def run(me: int) -> None:
            eventloop.run(serve(me, Path(folder), peers, apis[me]))

        nodes = [fork.Process(target=run, args=(me,), daemon=True) for me in range(NODES)]
        for node in nodes:
            node.start()
        try:
            return eventloop.run(radio(apis, slots, slot_ms))
        finally:
            for node in nodes:
                node.kill()
                node.join()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=1000)
    parser.add_argument("--slot-ms", type=float, default=0)
    print(json.dumps(measure(**vars(parser.parse_args()))))
