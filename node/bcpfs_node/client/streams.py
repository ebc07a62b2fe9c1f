"""Following a stream of server-sent events, from another node if one fails, with nothing lost."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator

import aiohttp
import msgspec

from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.errors import VerificationError
from bcpfs_node.client.transport import (
    NETWORK_ERRORS,
    ApiError,
    Query,
    Transport,
    api_error,
    unreachable,
)

_SILENCE_S = 12
_RETRY_S = 0.1


class Proved(msgspec.Struct):
    """All that a client believes of an answer."""

    proof: EventProof


def proof_in(item: bytes) -> EventProof:
    try:
        return msgspec.json.decode(item, type=Proved).proof
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise VerificationError("the node gave an event without its proof") from None


class StreamOrder:
    """Holds a stream's node to its promise: nothing old, nothing twice, nothing out of order."""

    def __init__(self, from_height: int | None, past_height: int) -> None:
        """Events up to `past_height` came before the stream was asked for."""
        self._height, self._past_height = from_height or 0, past_height
        self._place: list[bool] | None = None

    def takes(self, proof: EventProof) -> bool:
        """For a verified proof. False if it is from the past, as a lagging node's may be."""
        # From the root down, the sides of two paths sort as their leaves do.
        height, place = proof.certificate.result.height, [s.on_left for s in reversed(proof.path)]
        if height < self._height:
            raise VerificationError(f"the stream went back from height {self._height} to {height}")
        if height == self._height and self._place is not None and place <= self._place:
            raise VerificationError(f"the stream repeated an event of height {height}")
        self._height, self._place = height, place
        return height > self._past_height


async def follow(
    transport: Transport, path: str, from_height: int | None, query: Query
) -> AsyncGenerator[bytes, None]:
    """Each event's JSON, a whole block at a time. Ends when no node answers for `timeout_s`."""
    loop = asyncio.get_running_loop()
    timeout = aiohttp.ClientTimeout(sock_connect=2, sock_read=_SILENCE_S)
    failing_since_s: float | None = None
    while True:
        endpoint = transport.endpoints[0]
        failure: Exception = unreachable(endpoint, ConnectionError("the stream ended"))
        try:
            asked = {**query, "from_height": from_height}
            async with transport.open(
                endpoint, "GET", path, query=asked, timeout=timeout
            ) as answer:
                from_height = from_height or int(answer.headers["From-Height"])
                block: list[bytes] = []
                async for message in _messages(answer.content):
                    field, _, value = message.partition(b": ")
                    if field == b"event":
                        raise api_error(410, value.partition(b"data: ")[2])
                    failing_since_s = None
                    if field == b"data":
                        block.append(value)
                    elif field == b"id":
                        for item in block:
                            yield item
                        block, from_height = [], int(value) + 1
        except NETWORK_ERRORS as error:
            failure = unreachable(endpoint, error)
        except ApiError as error:
            if not error.is_local:
                raise
            failure = error
        failing_since_s = failing_since_s or loop.time()
        if loop.time() - failing_since_s > transport.timeout_s:
            raise failure
        transport.demote(endpoint)
        await asyncio.sleep(_RETRY_S)


async def _messages(content: aiohttp.StreamReader) -> AsyncIterator[bytes]:
    rest = b""
    async for chunk in content.iter_any():
        *whole, rest = (rest + chunk).split(b"\n\n")
        for message in whole:
            yield message
