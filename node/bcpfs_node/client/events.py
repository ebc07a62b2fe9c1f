"""A chain's events, each checked against its certificate. A node can still leave some out."""

from collections.abc import AsyncIterator
from urllib.parse import quote

import msgspec

from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.errors import VerificationError
from bcpfs_node.client.streams import StreamOrder, follow, proof_in
from bcpfs_node.client.transport import Transport
from bcpfs_node.client.verifier import Verifier
from bcpfs_node.schema.events import EventPage, LoggedEvent


class Events:
    """`chain` is a region, or "global". With no `kinds`, every kind of event is given."""

    def __init__(self, transport: Transport, verifier: Verifier) -> None:
        self._transport, self._verifier = transport, verifier

    async def query(
        self,
        chain: str,
        *kinds: str,
        user: str | None = None,
        operator: str | None = None,
        from_height: int | None = None,
    ) -> AsyncIterator[LoggedEvent]:
        """From `from_height`, or the oldest block held, up to the present."""
        path, query = _request(chain, kinds, user, operator)
        last_height, order = None, StreamOrder(from_height, 0)
        while True:
            asked = {**query, "from_height": from_height}
            page = await self._transport.request("GET", path, EventPage, query=asked)
            for event in page.events:
                if event.proof is None:
                    raise VerificationError("the node gave an event without its proof")
                verified = await self._verified(chain, event.proof, kinds)
                if order.takes(event.proof):
                    yield verified
            from_height, last_height = page.next_height, last_height or page.height
            if from_height > last_height:
                return

    async def follow(
        self,
        chain: str,
        *kinds: str,
        user: str | None = None,
        operator: str | None = None,
        from_height: int | None = None,
    ) -> AsyncIterator[LoggedEvent]:
        """From `from_height`, or from now, without end: each once and in order."""
        path, query = _request(chain, kinds, user, operator)
        order = await self._verifier.order(chain, from_height)
        async for item in follow(self._transport, f"{path}/stream", from_height, query):
            event = await self._verified(chain, proof := proof_in(item), kinds)
            if order.takes(proof):
                yield event

    async def _verified(self, chain: str, proof: EventProof, kinds: tuple[str, ...]) -> LoggedEvent:
        await self._verifier.verify(chain, proof)
        fields = msgspec.msgpack.decode(proof.event)
        if kinds and fields["event"] not in ",".join(kinds).split(","):
            raise VerificationError(f"the node gave a {fields['event']}, which was not asked for")
        return LoggedEvent(proof.certificate.result.height, fields.pop("event"), fields, proof)


def _request(
    chain: str, kinds: tuple[str, ...], user: str | None, operator: str | None
) -> tuple[str, dict[str, str | None]]:
    query = {"kind": ",".join(kinds) or None, "user": user, "operator": operator, "proofs": "true"}
    return f"/v1/chains/{quote(chain, safe='')}/events", query
