"""The controller's one object in steering mode: tell it usage, and ask it where users go."""

import asyncio
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from time import monotonic
from typing import Self

from bcpfs_contracts.common.transactions import SteeringReport
from bcpfs_ledger.errors import InputError
from bcpfs_node.client.client import Client
from bcpfs_node.client.scheduling.reporter import FAILURES, ReportOutcome, code_of, is_passing
from bcpfs_node.client.steering.core import Cells, SteeringCore
from bcpfs_node.schema.steering import packed_cells

CellKey = tuple[str, int]
"""An operator, and its id for one of its cells."""

_RETRY_S = 0.1


class Controller:
    """Use it with `async with`, and call `end_slot` after each slot. Only `ready` ever waits.

    Reports go out on the event loop that opened it, so call every method there. One report is in
    flight at a time, and is sent again until the chain has taken or refused it. What is noted
    meanwhile goes into the next. With no fresh figures it sends every user home, and admits no
    guest.
    """

    def __init__(self, client: Client, region: str, *, patience_s: float = 10.0) -> None:
        self.operator, self.region = client.operator, region
        self.core = SteeringCore(client.operator, client.genesis.rules)
        """For many users at once. Its clock is `time.monotonic`."""
        self.mode = "steering"
        """The region's, as last heard. If a vote changes it, all users stay at home."""
        self.certified = 0
        self.refused: Counter[str] = Counter()
        """Reports, by the node's code for the cause."""
        self.last_error: Exception | None = None
        self.on_report: Callable[[ReportOutcome], None] | None = None
        """Told once of each report, when it is certified or refused."""
        self._client, self._patience_s = client, patience_s
        self._crowds: dict[int, float] = {}
        self._has_ended, self._is_idle = asyncio.Event(), asyncio.Event()
        self._is_closing = False
        self._sending: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        await self.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def open(self) -> None:
        """Learn the region's slot. A node that refuses us raises; one that is down does not."""
        if self._sending is not None:
            raise InputError("the controller is already open")
        try:
            await self._client.connect(self.region)
            holders = await self._refresh()
        except FAILURES as error:
            if not is_passing(error):
                raise
            self.last_error = error
        else:
            if self.mode != "steering":
                raise InputError(f"{self.region} is not in steering mode: its mode is {self.mode}")
            if self.operator not in holders:
                raise InputError(f"{self.operator} holds no spectrum in {self.region}")
        self._is_closing = False
        self._is_idle.set()
        self._sending = asyncio.create_task(self._send())
        self._sending.add_done_callback(lambda _: self._is_idle.set())

    async def _refresh(self) -> list[str]:
        view = await self._client.region(self.region)
        self.mode, self.core.next_slot = view.mode, max(self.core.next_slot, view.next_slot)
        return [offer.operator for offer in view.offers]

    @property
    def is_pooled(self) -> bool:
        """Whether its figures are fresh."""
        return self.core.is_pooled(monotonic())

    def place(
        self, user_id: int, rates_bps: Mapping[CellKey, float], present: CellKey | None = None
    ) -> CellKey | None:
        """The cell for one of this operator's users, of those that it has measured; or None.

        Ask before a file, and every two seconds within one, with the cell that it is on.
        """
        heard = list(rates_bps)
        cells = Cells([operator for operator, _ in heard], [id for _, id in heard])
        where = [heard.index(present) if present and present in rates_bps else -1]
        (best,) = self.core.place(cells, [list(rates_bps.values())], monotonic(), where, [user_id])
        return heard[int(best)] if best >= 0 else None

    def admits(self, home: str) -> bool:
        """Whether this operator's cells should take a user of `home` now."""
        return self.core.admits(home, monotonic())

    def hosted(self, home: str, airtime_s: float, bits: float) -> None:
        """Users of `home`, which may be this operator, took so much of its cells."""
        self.core.note_hosted(home, airtime_s, bits)

    def received(
        self, user_id: int, cell: CellKey, bits: float, waited_s: float, rate_bps: float
    ) -> None:
        """One of its users got `bits` on any cell while it had data for `waited_s`.

        `rate_bps` is what `place` was told of that cell.
        """
        cells = Cells([cell[0]], [cell[1]])
        self.core.note_received(cells, [0], [bits], [waited_s], [rate_bps], [user_id])

    def end_slot(self, crowds: Mapping[int, float]) -> None:
        """Queue the report. `crowds` has all its cells, by id: each one's mean users with data."""
        self._check()
        packed_cells(list(crowds), list(crowds.values()))  # So that a fault is raised here.
        self._crowds = dict(crowds)
        self.core.next_slot += 1
        self._is_idle.clear()
        self._has_ended.set()

    def _check(self) -> None:
        if self._sending is None:
            raise InputError("the controller is not open: use it with `async with`")
        if self._sending.done():
            self._sending.result()

    async def ready(self) -> None:
        """Wait until every slot that has ended is answered. It is for simulated time."""
        await self._is_idle.wait()
        self._check()

    async def _send(self) -> None:
        core = self.core
        while await self._has_ended.wait():
            self._has_ended.clear()
            cells = (list(self._crowds), list(self._crowds.values()))
            await self._deliver(
                core.report(core.next_slot - 1, *cells, is_closing=self._is_closing)
            )
            if not self._has_ended.is_set():
                self._is_idle.set()

    async def _deliver(self, report: SteeringReport) -> None:
        sent_s, was_pooled = monotonic(), self.is_pooled
        while True:
            try:
                figures, height = await self._client.report_steering(self.region, report)
            except FAILURES as error:
                self.last_error = error.with_traceback(None)
                if is_passing(error):
                    await asyncio.sleep(_RETRY_S)
                    continue
                self.refused[code_of(error)] += 1
                outcome = ReportOutcome(report.slot, was_pooled, sent_s, None, None, error)
                # The mode may have changed, or the region's slots have left ours behind.
                with suppress(*FAILURES):
                    await self._refresh()
            else:
                self.core.accept(figures, monotonic())
                self.mode, self.certified = "steering", self.certified + 1
                outcome = ReportOutcome(report.slot, was_pooled, sent_s, monotonic(), height, None)
            if self.on_report is not None:
                self.on_report(outcome)
            return

    async def close(self) -> None:
        """Report what is left, and bill every user, for `patience_s` at most."""
        if (sending := self._sending) is None:
            return
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._patience_s):
                    self._is_closing = True
                    await self.ready()
                    # One at least: in lockstep, the others' last reports wait for it.
                    is_due = self.is_pooled or self.core.has_unreported
                    while is_due and self.mode == "steering":
                        self.end_slot(self._crowds)
                        await self.ready()
                        is_due = self.core.has_unreported
        finally:
            self._sending = None
            sending.cancel()
            await asyncio.wait([sending])
