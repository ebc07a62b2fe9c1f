"""Length-prefixed frames on a socket: in the clear for the handshake, sealed after it."""

import asyncio
from collections.abc import Callable
from typing import cast

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from bcpfs_ledger.blocks import MAX_BLOCK_BYTES

MAX_FRAME_BYTES = MAX_BLOCK_BYTES + (4 << 20)
_MAX_HANDSHAKE_BYTES = 4096
_MAX_UNSENT_BYTES = 8 << 20
"""Frames for a peer that is this far behind are dropped."""


class Wire(asyncio.Protocol):
    def __init__(self, on_connected: Callable[["Wire"], None] | None = None) -> None:
        loop = asyncio.get_running_loop()
        self.closed: asyncio.Future[None] = loop.create_future()
        self.transport: asyncio.Transport
        self._on_connected = on_connected
        self._buffer = bytearray()
        self._arrived = asyncio.Event()
        self._cipher: ChaCha20Poly1305 | None = None
        self._on_frame: Callable[[bytes], None] | None = None
        self._count = 0
        """Of frames, and each one's nonce. The key is new for each connection, so none repeats and
        replays fail."""
        self._is_held = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if self._on_connected is not None:
            self._on_connected(self)

    def connection_lost(self, error: Exception | None) -> None:
        if not self.closed.done():
            self.closed.set_result(None)
        self._arrived.set()

    def close(self) -> None:
        self.transport.abort()

    def data_received(self, data: bytes) -> None:
        buffer, cipher, on_frame = self._buffer, self._cipher, self._on_frame
        buffer += data
        if cipher is None or on_frame is None:
            self._arrived.set()
            if len(buffer) > 2 * _MAX_HANDSHAKE_BYTES:
                self.close()
            return
        while len(buffer) >= 4 and not self._is_held and not self.transport.is_closing():
            if (size := int.from_bytes(buffer[:4])) > MAX_FRAME_BYTES:
                self.close()
                return
            if len(buffer) < 4 + size:
                return
            self._count += 1
            try:
                frame = cipher.decrypt(self._count.to_bytes(12), buffer[4 : 4 + size], None)
            except InvalidTag:
                self.close()
                return
            del buffer[: 4 + size]
            on_frame(frame)

    async def read_clear(self) -> bytes:
        buffer = self._buffer
        while True:
            size = int.from_bytes(buffer[:4])
            if len(buffer) >= 4 and size > _MAX_HANDSHAKE_BYTES:
                self.close()
            elif len(buffer) >= 4 + size:
                frame = bytes(buffer[4 : 4 + size])
                del buffer[: 4 + size]
                return frame
            if self.closed.done():
                raise ConnectionError("the connection closed during the handshake")
            self._arrived.clear()
            await self._arrived.wait()

    def write_clear(self, frame: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(len(frame).to_bytes(4) + frame)

    def seal(self, key: bytes, on_frame: Callable[[bytes], None] | None = None) -> None:
        """From here on, one side sends and the other, which gives `on_frame`, receives."""
        self._cipher, self._on_frame = ChaCha20Poly1305(key), on_frame
        if on_frame is not None:
            self.data_received(b"")

    def send(self, *frames: bytes) -> None:
        assert self._cipher is not None
        transport = self.transport
        if not transport.is_closing() and transport.get_write_buffer_size() <= _MAX_UNSENT_BYTES:
            data = b""
            for frame in frames:
                self._count += 1
                sealed = self._cipher.encrypt(self._count.to_bytes(12), frame, None)
                data += len(sealed).to_bytes(4) + sealed
            transport.write(data)

    def hold(self, seconds: float) -> None:
        """Read nothing from this peer for a while."""
        if not self._is_held and not self.transport.is_closing():
            self._is_held = True
            self.transport.pause_reading()
            asyncio.get_running_loop().call_later(seconds, self._release)

    def _release(self) -> None:
        self._is_held = False
        if not self.transport.is_closing():
            self.transport.resume_reading()
            self.data_received(b"")
