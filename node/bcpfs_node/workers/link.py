"""The link between the main process and a worker, on which each runs the other's `procedures`.

It has the handshake and the encryption of a link between peers, under a key that only this
operator's processes hold. Nothing on it is lost or reordered: if a frame would be, the link closes.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import cast

import msgspec
from msgspec import Raw, Struct

from bcpfs_contracts.common.events import Cause, RefusedError
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import Keyring, SigningKey
from bcpfs_node.folder.config import split_address
from bcpfs_node.links import handshake
from bcpfs_node.links.procedures import P, Procedure, T, name_of, types_of
from bcpfs_node.links.wire import MAX_FRAME_BYTES, Wire
from bcpfs_node.production.submitter import UnavailableError

log = logging.getLogger(__name__)

_HANDSHAKE_S = 5.0
_PING_S = 1.0
_WORKERS_PATIENCE, _MAINS_PATIENCE = 5, 7
"""Pings that may be missed. A worker that is cut off has stopped before it is given up."""
_BUSY_PATIENCE = 300
"""Further ones, while the other end runs something that holds up its event loop."""
_MAX_CALLS = 8192
"""Under way, each way. Further ones are refused."""
_MAX_PAYLOAD_BYTES = MAX_FRAME_BYTES - 1024


class _Call(Struct, tag=True, array_like=True):
    id: int
    """0 if no answer is wanted."""
    procedure: str
    arguments: Raw


class _Result(Struct, tag=True, array_like=True):
    id: int
    value: Raw


class _Failure(Struct, tag=True, array_like=True):
    id: int
    cause: str
    text: str

    @classmethod
    def of(cls, id: int, error: Exception) -> "_Failure":
        if isinstance(error, RefusedError):
            return cls(id, error.cause, str(error))
        if not isinstance(error, InputError | UnavailableError | OSError):
            log.error("a call from another of this operator's processes failed", exc_info=error)
        return cls(id, "input" if isinstance(error, InputError) else "unavailable", str(error))

    def error(self) -> Exception:
        kind = {"input": InputError, "unavailable": UnavailableError}.get(self.cause)
        return kind(self.text) if kind else RefusedError(cast(Cause, self.cause), self.text)


_Message = _Call | _Result | _Failure | None
_decode = msgspec.json.Decoder(tuple[int, _Message]).decode


def _payload(value: object) -> Raw:
    # JSON, since sums of money outgrow msgpack's integers.
    if len(encoded := msgspec.json.encode(value)) > _MAX_PAYLOAD_BYTES:
        raise UnavailableError(f"{len(encoded)} bytes are too many to pass between processes")
    return Raw(encoded)


def _identity(name: str, key: SigningKey) -> handshake.Identity:
    # No network's id is all zeros, so no signature made here is good anywhere else.
    return handshake.Identity(bytes(32), name, Keyring([key]), lambda _: {key.public})


class WorkerLink:
    def __init__(self, wire: Wire, keys: handshake.SessionKeys, patience: int) -> None:
        self.other = "the other process"
        self.closed, self._wire, self._keys = wire.closed, wire, keys
        self.remote_host: str = wire.transport.get_extra_info("peername")[0]
        self.local_host: str = wire.transport.get_extra_info("sockname")[0]
        # A wire is sealed for one direction.
        self._outbound = Wire()
        self._outbound.connection_made(wire.transport)
        self._outbound.seal(keys.sending)
        self._contexts: tuple[object, ...] = ()
        self._sent = self._received = self._last_id = self._missed = self._long_calls = 0
        self._waiting: dict[int, asyncio.Future[Raw]] = {}
        self._deadlines: set[asyncio.Timeout] = set()
        self._tasks = {asyncio.create_task(self._keep_alive(patience))}
        self.closed.add_done_callback(self._on_closed)

    @classmethod
    async def dial(cls, address: str, key: SigningKey) -> "WorkerLink":
        async with asyncio.timeout(_HANDSHAKE_S):
            loop = asyncio.get_running_loop()
            _, wire = await loop.create_connection(Wire, *split_address(address))
            try:
                keys = await handshake.dial(wire, _identity("worker", key), "main")
                return cls(wire, keys, _WORKERS_PATIENCE)
            except BaseException:
                wire.close()
                raise

    @classmethod
    async def accept(cls, wire: Wire, key: SigningKey) -> "WorkerLink":
        async with asyncio.timeout(_HANDSHAKE_S):
            caller = await handshake.accept(wire, _identity("main", key))
        if wire.transport.is_closing():
            raise ConnectionError("the connection closed after the handshake")
        return cls(wire, caller.keys, _MAINS_PATIENCE)

    def serve(self, *contexts: object) -> None:
        """Start to listen, and to run the procedures that take one of these."""
        self._contexts = contexts
        self._wire.seal(self._keys.receiving, self._receive)

    def close(self) -> None:
        self._wire.close()

    @asynccontextmanager
    async def while_open(self) -> AsyncIterator[None]:
        """Cuts its body short with `ConnectionError` when the link closes."""
        try:
            async with asyncio.timeout(None) as deadline:
                self._deadlines.add(deadline)
                if self.closed.done():
                    deadline.reschedule(0)
                yield
        except TimeoutError:
            raise ConnectionError(f"{self.other} is down") from None
        finally:
            self._deadlines.discard(deadline)

    @contextmanager
    def patiently(self) -> Iterator[None]:
        """Around a call during which the other end may send nothing for minutes."""
        self._long_calls += 1
        try:
            yield
        finally:
            self._long_calls -= 1

    async def ask(self, function: Procedure[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """It waits for as long as the link lasts."""
        assert not kwargs
        if self.closed.done():
            raise UnavailableError(f"{self.other} is down")
        if len(self._waiting) >= _MAX_CALLS:
            raise UnavailableError(f"{self.other} has {_MAX_CALLS} calls to answer")
        id = self._last_id = self._last_id + 1
        self._send(_Call(id, name_of(function), _payload(args)))
        self._waiting[id] = asyncio.get_running_loop().create_future()
        try:
            value = await self._waiting[id]
        finally:
            del self._waiting[id]
        return cast(T, msgspec.json.decode(value, type=types_of(name_of(function)).result))

    def tell(self, function: Procedure[P, None], /, *args: P.args, **kwargs: P.kwargs) -> None:
        """The other end starts it before it acts on anything sent later."""
        assert not kwargs
        self._send(_Call(0, name_of(function), _payload(args)))

    def _send(self, message: _Message) -> None:
        self._sent += 1
        self._outbound.send(msgspec.json.encode((self._sent, message)))

    def _receive(self, frame: bytes) -> None:
        number, message = _decode(frame)
        self._received, self._missed = self._received + 1, 0
        if number != self._received:
            self._give_up("is sending more than this process can take")
        elif isinstance(message, _Call) and len(self._tasks) > 2 * _MAX_CALLS:
            self._give_up("has too many calls under way")
        elif isinstance(message, _Call):
            self._tasks.add(task := asyncio.create_task(self._run(message)))
            task.add_done_callback(self._tasks.discard)
        elif message is not None:
            self._settle(message)

    def _settle(self, answer: _Result | _Failure) -> None:
        if (future := self._waiting.get(answer.id)) is None or future.done():
            return
        if isinstance(answer, _Result):
            future.set_result(answer.value)
        else:
            future.set_exception(answer.error())

    async def _run(self, call: _Call) -> None:
        answer: _Result | _Failure
        try:
            known = types_of(call.procedure)
            (context,) = (one for one in self._contexts if isinstance(one, known.context))
            arguments = msgspec.json.decode(call.arguments, type=known.arguments)
            answer = _Result(call.id, _payload(await known.function(context, *arguments)))
        except Exception as error:
            answer = _Failure.of(call.id, error)
        if call.id:
            self._send(answer)

    async def _keep_alive(self, patience: int) -> None:
        # Pings are counted, not seconds: while this process was paused, it did not listen.
        while self._missed < patience + _BUSY_PATIENCE * bool(self._long_calls):
            self._missed += 1
            self._send(None)
            await asyncio.sleep(_PING_S)
        self._give_up("has fallen silent")

    def _give_up(self, cause: str) -> None:
        log.warning("%s %s", self.other, cause)
        self.close()

    def _on_closed(self, _: object) -> None:
        for task in self._tasks:
            task.cancel()
        for deadline in self._deadlines:
            if not deadline.expired():
                deadline.reschedule(0)
        for id in self._waiting:
            self._settle(_Failure(id, "unavailable", f"{self.other} is down"))
