"""The calls that an O-DU or a tool makes, and the checks on what comes back."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterable, Sequence
from contextlib import aclosing
from pathlib import Path
from secrets import token_bytes
from types import TracebackType
from typing import Self, TypeVar
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcpfs_contracts.common.events import Crowds, Event, Scheduled, Weights
from bcpfs_contracts.common.genesis import Genesis
from bcpfs_contracts.common.transactions import (
    MAX_DELIVERIES,
    Delivery,
    HomeCount,
    ServiceReport,
    SteeringReport,
)
from bcpfs_ledger.certificates import EventProof, Lineage
from bcpfs_ledger.encoding import decode
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.client.accounting import Accounting
from bcpfs_node.client.events import Events
from bcpfs_node.client.governance import Governance
from bcpfs_node.client.report_proof import check_origin
from bcpfs_node.client.report_socket import ReportSocket
from bcpfs_node.client.scheduling.core import SchedulerCore
from bcpfs_node.client.scheduling.scheduler import Scheduler, Settings
from bcpfs_node.client.streams import Proved, follow, proof_in
from bcpfs_node.client.transport import Endpoint, Transport, UnreachableError
from bcpfs_node.client.verifier import Verifier
from bcpfs_node.credentials import read_genesis
from bcpfs_node.schema import core as schema
from bcpfs_node.schema.core import (
    Grant,
    NewUser,
    PackedCsi,
    ReportRequest,
    SocketReply,
    SocketRequest,
    UserCsi,
)
from bcpfs_node.schema.csi import as_linear
from bcpfs_node.schema.fairness import RegionFairness
from bcpfs_node.schema.measurements import Measurements
from bcpfs_node.schema.steering import CertifiedCrowds

E = TypeVar("E", bound=Event)

_USERS_PER_REQUEST = 256


def pack_csi(
    user_ids: ArrayLike,
    values: ArrayLike,
    *,
    is_cqi: ArrayLike | None = None,
    is_uplink: ArrayLike | None = None,
    backlog_bytes: ArrayLike | None = None,
) -> PackedCsi:
    """CSI from arrays: ascending ids, and integer linear SNR × 10^6 (or CQI, where `is_cqi`)."""
    if np.asarray(values).dtype.kind == "f" and np.size(values):
        raise InputError("packed values are integers: linear SNR × 10^6, or a CQI")

    def packed(column: ArrayLike | None, dtype: str) -> bytes:
        return b"" if column is None else np.asarray(column, dtype).tobytes()

    return PackedCsi(
        packed(user_ids, "<u4"),
        packed(values, "<i8"),
        packed(is_cqi, "u1"),
        packed(is_uplink, "u1"),
        packed(backlog_bytes, "<u4"),
    )


def _region(name: str) -> str:
    return f"/v1/regions/{quote(name, safe='')}"


def _request(
    csi: Sequence[UserCsi] | PackedCsi,
    slot: int | None,
    delivered: Iterable[Delivery],
    counts: Iterable[HomeCount],
) -> ReportRequest:
    # A named slot is granted once, and its retry must be the same bytes: so it takes no salt.
    rest = (slot, tuple(delivered), tuple(counts), token_bytes(16) if slot is None else b"")
    if isinstance(csi, PackedCsi):
        return ReportRequest(None, csi, *rest)
    return ReportRequest([as_linear(entry) for entry in csi], None, *rest)


class Client:
    """Acts for the operator of its first endpoint.

    Reads and streams fail over to any endpoint. Reports and other writes go only to that
    operator's endpoints, because a node signs them as its own. Grants and weights are verified
    before they are returned; other answers are one node's word.

    Raises `ApiError` if a node refuses, `UnreachableError` if none answers, and
    `VerificationError` if an answer is not what a quorum certified.
    """

    def __init__(
        self,
        genesis: Genesis | str | Path,
        endpoints: Endpoint | Sequence[Endpoint],
        *,
        timeout_s: float = 5.0,
        early_proofs: bool = False,
    ) -> None:
        endpoints = [endpoints] if isinstance(endpoints, Endpoint) else endpoints
        if not endpoints:
            raise InputError("a client needs at least one endpoint")
        self.genesis = genesis if isinstance(genesis, Genesis) else read_genesis(Path(genesis))
        self.operator = endpoints[0].operator
        self.early_proofs = early_proofs
        """Whether `report` takes a grant on an early certificate, one hop sooner."""
        self.transport = Transport(endpoints, timeout_s)
        self._verifier = Verifier(self.genesis, self.transport)
        self.accounting = Accounting(self.genesis, self.transport)
        self.governance = Governance(self.transport, self._verifier)
        self.events = Events(self.transport, self._verifier)
        self._sockets: dict[str, ReportSocket] = {}
        self._connecting: dict[str, asyncio.Task[ReportSocket]] = {}

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        at: TracebackType | None,
    ) -> None:
        await self.close()

    async def close(self) -> None:
        for task in list(self._connecting.values()):
            task.cancel()
        sockets, self._sockets = self._sockets, {}
        for socket in sockets.values():
            await socket.close()
        await self.transport.close()

    async def lineage(self, chain: str, era: int = 0) -> Lineage:
        """The chain's validators up to `era` at least, every change verified from genesis."""
        return await self._verifier.lineage(chain, era)

    async def verify(self, chain: str, proof: EventProof) -> None:
        """Check that a quorum of `chain` certified the event."""
        await self._verifier.verify(chain, proof)

    async def verified_grant(self, region: str, proof: EventProof) -> Grant:
        await self.verify(region, proof)
        try:
            return Grant.of(region, decode(proof.event, Scheduled), proof)
        except InputError:
            raise VerificationError("the certified event is not a grant") from None

    async def connect(self, region: str) -> None:
        """Open the connection for reports now, so that the first slot does not pay for it."""
        await self._socket(region)

    async def _socket(self, region: str) -> ReportSocket:
        socket = self._sockets.get(region)
        if socket is not None and socket.is_open:
            return socket
        if region not in self._connecting:
            path = f"{_region(region)}/reports/socket"
            self._connecting[region] = asyncio.create_task(
                ReportSocket.connect(self.transport, path)
            )
            self._connecting[region].add_done_callback(lambda task: self._connected(region, task))
        return await asyncio.shield(self._connecting[region])

    def _connected(self, region: str, task: asyncio.Task[ReportSocket]) -> None:
        del self._connecting[region]
        if not task.cancelled() and task.exception() is None:
            self._sockets[region] = task.result()

    async def report(
        self,
        region: str,
        csi: Sequence[UserCsi] | PackedCsi,
        *,
        slot: int | None = None,
        delivered: Iterable[Delivery] = (),
        counts: Iterable[HomeCount] = (),
    ) -> Grant:
        """Report this operator's channel for `slot`, or the next one, and get its verified grant.

        `delivered` confirms earlier grants that were served. Only those are billed. `counts` say
        what this operator's own users got from its rivals.
        """
        return (await self._report(region, _request(csi, slot, delivered, counts), False))[0]

    async def report_with_throughput(
        self,
        region: str,
        csi: Sequence[UserCsi] | PackedCsi,
        *,
        slot: int,
        delivered: Iterable[Delivery] = (),
        counts: Iterable[HomeCount] = (),
    ) -> tuple[Grant, NDArray[np.int64] | None]:
        """`report`, and the node's word on every user's `throughput_e8` after that slot, by id."""
        grant, reply = await self._report(region, _request(csi, slot, delivered, counts), True)
        packed = reply.throughput_e8
        return grant, None if packed is None else np.frombuffer(packed, "<i8")

    async def _report(
        self, region: str, report: ReportRequest, with_throughput: bool
    ) -> tuple[Grant, SocketReply]:
        request = SocketRequest(0, report, with_throughput, None, True, self.early_proofs)
        timeout_s = self.transport.timeout_s + self.genesis.rules.deadline_ms / 1000
        socket = await self._socket(region)
        try:
            reply = await socket.exchange(request, timeout_s)
        except UnreachableError:
            # With a slot named, sending it again takes effect once.
            if report.slot is None or socket.is_open:
                raise
            reply = await (await self._socket(region)).exchange(request, timeout_s)
        proof = reply.proof or (reply.early_proof if request.accepts_early_proof else None)
        if proof is None or reply.report_proof is None:
            raise VerificationError("the node answered without a proof")
        grant = await self.verified_grant(region, proof)
        if grant.operator != self.operator or report.slot not in (None, grant.slot):
            raise VerificationError(f"the grant is for {grant.operator} in slot {grant.slot}")
        check_origin(self.genesis, report, grant, reply.report_proof)
        return grant, reply

    async def confirm(self, region: str, delivered: Iterable[Delivery]) -> None:
        """Confirm served grants when no further report will carry them."""
        body = schema.Confirmation(tuple(delivered)[-MAX_DELIVERIES:])
        await self.transport.request(
            "POST", f"{_region(region)}/deliveries", schema.Done, body=body
        )

    async def grants(
        self, region: str, *, from_height: int | None = None, operator: str | None = None
    ) -> AsyncIterator[Grant]:
        """Every verified grant from `from_height`, or from now, each once and in order."""
        path, order = f"{_region(region)}/grants", await self._verifier.order(region, from_height)
        async for item in follow(self.transport, path, from_height, {"operator": operator}):
            grant = await self.verified_grant(region, proof_in(item))
            if operator not in (None, grant.operator):
                raise VerificationError(f"the grant is for {grant.operator}, not {operator}")
            if order.takes(grant.proof):
                yield grant

    def scheduler(
        self,
        region: str,
        *,
        subbands: int = 1,
        ttis_per_slot: int | None = None,
        lag_slots: int | None = None,
        first_slot: int | None = None,
        patience_s: float = 2.0,
        core: Callable[..., SchedulerCore] = SchedulerCore,
    ) -> Scheduler:
        """This operator's scheduler for a region in instant mode. Use it with `async with`.

        `ttis_per_slot` defaults to one for each millisecond. `lag_slots` is for simulated time:
        slot n then uses the weights that count every operator's slot n − `lag_slots`. A silent
        operator is waited for, there and on closing, for `patience_s`.
        """
        settings = Settings(subbands, ttis_per_slot, lag_slots, first_slot, patience_s)
        return Scheduler(self, region, settings, core)

    async def report_service(self, region: str, report: ServiceReport) -> tuple[Weights, int]:
        """Send a slot's report in instant mode. Returns its block's weights, and its height."""
        return await self._answer(region, SocketRequest(0, service_report=report), Weights)

    async def report_steering(self, region: str, report: SteeringReport) -> tuple[Crowds, int]:
        """The same in steering mode, where the answer is crowds and tolls."""
        answer = await self._answer(region, SocketRequest(0, steering_report=report), Crowds)
        if answer[0].slots.get(self.operator, 0) < report.slot:
            raise VerificationError(f"the figures are from before slot {report.slot}")
        return answer

    async def crowds(self, region: str) -> CertifiedCrowds:
        """A node's newest crowds and tolls, verified."""
        answer = await self.transport.request("GET", f"{_region(region)}/steering", Proved)
        await self._verified(region, answer.proof, Crowds)
        return CertifiedCrowds.of(region, self.genesis.rules, answer.proof)

    async def _answer(self, region: str, request: SocketRequest, kind: type[E]) -> tuple[E, int]:
        timeout_s = self.transport.timeout_s + self.genesis.rules.deadline_ms / 1000
        reply = await (await self._socket(region)).exchange(request, timeout_s)
        if reply.proof is None:
            raise VerificationError("the node answered without a proof")
        return await self._verified(region, reply.proof, kind)

    async def weights(self, region: str) -> tuple[Weights, int]:
        """A node's newest weights, verified, and their height. Their `slots` give their age."""
        answer = await self.transport.request("GET", f"{_region(region)}/weights", Proved)
        return await self._verified(region, answer.proof, Weights)

    async def follow_weights(
        self, region: str, *, from_height: int | None = None
    ) -> AsyncGenerator[tuple[Weights, int], None]:
        """All verified weights from `from_height`, or from now, each once and in order."""
        path = f"{_region(region)}/weights/stream"
        order = await self._verifier.order(region, from_height)
        async with aclosing(follow(self.transport, path, from_height, {})) as items:
            async for item in items:
                found = await self._verified(region, proof := proof_in(item), Weights)
                if order.takes(proof):
                    yield found

    async def _verified(self, region: str, proof: EventProof, kind: type[E]) -> tuple[E, int]:
        await self.verify(region, proof)
        try:
            return decode(proof.event, kind), proof.certificate.result.height
        except InputError:
            raise VerificationError(f"the certified event is not {kind.__name__.lower()}") from None

    async def register(self, region: str, users: Iterable[str | NewUser]) -> list[schema.User]:
        """Register users in order, with this operator as their home. Repeats change nothing."""
        wanted = [NewUser(user) if isinstance(user, str) else user for user in users]
        path, found = f"{_region(region)}/users", []
        for start in range(0, len(wanted), _USERS_PER_REQUEST):
            body = schema.NewUsers(wanted[start : start + _USERS_PER_REQUEST])
            found += (await self.transport.request("POST", path, schema.Users, body=body)).users
        return found

    async def deregister(self, region: str, user: str) -> None:
        path = f"{_region(region)}/users/{quote(user, safe='')}"
        await self.transport.request("DELETE", path, schema.Done)

    async def users(self, region: str) -> list[schema.User]:
        path, found = f"{_region(region)}/users", []
        after: int | None = 0
        while after is not None:
            page = await self.transport.request("GET", path, schema.Users, query={"after": after})
            found += page.users
            after = page.next_after
        return found

    async def region(self, region: str) -> schema.Region:
        return await self.transport.request("GET", _region(region), schema.Region)

    async def fairness(self, region: str) -> RegionFairness:
        """Each operator's share, airtime and gain against going alone, and each pair's standing."""
        return await self.transport.request("GET", f"{_region(region)}/fairness", RegionFairness)

    async def stages(self, region: str) -> schema.Stages:
        """Where the time of this operator's grants has gone, by its own node's account."""
        path = f"{_region(region)}/stages"
        return await self.transport.request("GET", path, schema.Stages, own=True)

    async def show(self, region: str, measurements: Measurements) -> None:
        """Put an emulator's measurements on the dashboard of this operator's node."""
        path = f"{_region(region)}/measurements"
        await self.transport.request("POST", path, schema.Done, body=measurements)

    async def block(self, chain: str, height: int) -> schema.Block:
        path = f"/v1/chains/{quote(chain, safe='')}/blocks/{height}"
        return await self.transport.request("GET", path, schema.Block)

    async def status(self) -> schema.Status:
        """That of this operator's own node."""
        return await self.transport.request("GET", "/v1/status", schema.Status, own=True)
