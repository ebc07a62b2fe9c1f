"""One operator's O-DU in one region, as its node sees it: reports out, verified grants back."""

import asyncio
from collections import deque
from contextlib import suppress
from time import monotonic

from bcpfs_contracts.common.transactions import MAX_DELIVERIES, Delivery, HomeCount
from bcpfs_contracts.edge_chain.service import OPEN_GRANTS_KEPT
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.client import ApiError, Client, UnreachableError
from bcpfs_node.schema.core import PackedCsi
from bcpfs_radio.live.outcome import Outcome
from bcpfs_radio.model.channel import Ints

_MAX_IN_FLIGHT = 64
"""Beyond this many unanswered reports, a slot is not reported."""
_REDIAL_S = 0.1
_SHUT_OUT = (401, 429)
_CONFIRM_S = 5


class SkippedError(Exception):
    """The report was not sent, or its answer not waited for."""


class Odu:
    def __init__(self, client: Client, region: str) -> None:
        self.client, self.region, self.operator = client, region, client.operator
        self.in_flight = 0
        self._unconfirmed: deque[Delivery] = deque(maxlen=OPEN_GRANTS_KEPT)
        self._uncertified: deque[HomeCount] = deque(maxlen=MAX_DELIVERIES)
        self._redial_s = 0.0
        self._obstacle: Exception | None = None

    async def connect(self) -> None:
        """A node that is down is dialled again with the reports; one that refuses us raises."""
        try:
            await self.client.connect(self.region)
        except UnreachableError:
            pass
        except ApiError as error:
            if error.status < 500:
                raise

    async def report(self, outcome: Outcome, csi: PackedCsi, with_throughput: bool) -> Ints | None:
        """Fill in the outcome's grant or error. Returns the chain's averages, if asked for."""
        now_s = monotonic()
        if now_s < self._redial_s:
            outcome.error = self._obstacle
            return None
        if self.in_flight >= _MAX_IN_FLIGHT:
            outcome.error = SkippedError(f"{_MAX_IN_FLIGHT} earlier reports are still unanswered")
            return None
        # A confirmation or a count rides on every report until one of them is certified.
        delivered, counts, averages = tuple(self._unconfirmed), tuple(self._uncertified), None
        outcome.sent_s = now_s
        self.in_flight += 1
        try:
            if with_throughput:
                grant, averages = await self.client.report_with_throughput(
                    self.region, csi, slot=outcome.slot, delivered=delivered, counts=counts
                )
            else:
                grant = await self.client.report(
                    self.region, csi, slot=outcome.slot, delivered=delivered, counts=counts
                )
        except (ApiError, UnreachableError, VerificationError, InputError) as error:
            outcome.error = error.with_traceback(None)
            if isinstance(error, UnreachableError) or getattr(error, "status", 0) in _SHUT_OUT:
                self._redial_s, self._obstacle = monotonic() + _REDIAL_S, error
            return None
        finally:
            self.in_flight -= 1
        outcome.verified_s, outcome.grant, outcome.error = monotonic(), grant, None
        while delivered and self._unconfirmed and self._unconfirmed[0].slot <= delivered[-1].slot:
            self._unconfirmed.popleft()
        while counts and self._uncertified and self._uncertified[0].slot <= counts[-1].slot:
            self._uncertified.popleft()
        return averages

    def counted(self, count: HomeCount) -> None:
        self._uncertified.append(count)

    def served(self, slot: int, bits: int) -> None:
        self._unconfirmed.append(Delivery(slot, bits))

    async def confirm_rest(self) -> int:
        """Confirm what no report has carried. Returns how many grants stay unconfirmed."""
        if self._unconfirmed:
            with suppress(ApiError, UnreachableError, InputError, TimeoutError):
                async with asyncio.timeout(_CONFIRM_S):
                    await self.client.confirm(self.region, self._unconfirmed)
                self._unconfirmed.clear()
        return len(self._unconfirmed)
