"""Keeping the statements' index up to date, and finding a statement's blocks with it.

Whatever the index does not cover is read block by block, so losing it costs only time.
"""

import asyncio
import logging
import sqlite3
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import TypeVar

from bcpfs_consensus.outbox import Certified
from bcpfs_contracts.global_chain.events import EpochAnchored
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.errors import InputError
from bcpfs_node.chains import history
from bcpfs_node.chains.chain import Chain
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.schema.statements import Selection
from bcpfs_node.statements.tables import SPAN_BLOCKS, Span, Tables, first_height_of, span_of

log = logging.getLogger(__name__)

T = TypeVar("T")

FILE_NAME = "statements.index"
_PAUSE_S = 0.001
_RETRY_S = 60
_PAGE = 64


class StatementIndex:
    def __init__(self, chain: Chain[GlobalState]) -> None:
        self._chain, self._tables = chain, Tables(chain.store.path.with_name(FILE_NAME))
        self.covered = range(0)
        """The spans that are indexed."""
        self._file_lock, self._is_due = asyncio.Lock(), asyncio.Event()
        self._task = asyncio.create_task(self._run())
        chain.observers.append(self._on_global_block)

    def _on_global_block(self, certified: Certified | None) -> None:
        if span_of(self._chain.height + 1) > self.covered.stop:
            self._is_due.set()

    async def _in_file(self, work: Callable[..., T], *arguments: object) -> T:
        async with self._file_lock:
            return await asyncio.to_thread(work, *arguments)

    async def _run(self) -> None:
        has_failed = False
        while True:
            self._is_due.clear()
            try:
                await self._catch_up()
            except (sqlite3.Error, OSError, InputError) as error:
                await self._discard(error)
                await asyncio.sleep(_RETRY_S if has_failed else 0)
                has_failed = True
            else:
                has_failed = False
                await self._is_due.wait()

    async def _discard(self, error: Exception) -> None:
        log.warning("%s is built again: %s", self._tables.path, error)
        self.covered = range(0)
        with suppress(OSError):
            await self._in_file(self._tables.path.unlink)
        self._is_due.set()

    async def _catch_up(self) -> None:
        chain = self._chain
        # A young chain needs no file.
        if chain.height < SPAN_BLOCKS:
            return
        self.covered = await self._in_file(self._tables.covered)
        number = self.covered.stop
        while number < span_of(chain.height + 1):
            if (span := await self._read(number)) is None:
                # Pruned, or skipped by a snapshot.
                held = chain.store.first_height(above=first_height_of(number + 1) - 1)
                number = span_of(held or chain.height + 1)
                continue
            if number != self.covered.stop:
                await self._drop_below(number)
            await self._in_file(self._tables.add, span)
            self.covered = range(self.covered.start if self.covered else number, number + 1)
            number += 1
        first = span_of(chain.store.first_height() or 1)
        # Dropping reads the whole file, so it waits until a quarter can go.
        if first - self.covered.start > len(self.covered) // 4:
            await self._drop_below(first)

    async def _drop_below(self, span: int) -> None:
        self.covered = range(span, max(span, self.covered.stop))
        await self._in_file(self._tables.drop_below, span)

    async def _read(self, number: int) -> Span | None:
        span = Span(number)
        for height in range(first_height_of(number), first_height_of(number + 1)):
            if (receipt := self._chain.store.outcome(height)) is None:
                return None
            span.add(receipt)
            await asyncio.sleep(_PAUSE_S)
        return span

    async def heights(self, wanted: Selection, first: int, last: int) -> AsyncIterator[int]:
        """Of every block in that range with a line of the statement, and of few others."""
        spans = range(max(span_of(first), self.covered.start), self.covered.stop)
        start, stop = first_height_of(spans.start), first_height_of(spans.stop)
        if not spans:
            start = stop = first
        async for height in self._anchors(first, min(start - 1, last)):
            yield height
        async for height in self._indexed(wanted, spans):
            if first <= height <= last:
                yield height
        async for height in self._anchors(stop, last):
            yield height

    async def _anchors(self, first: int, last: int) -> AsyncIterator[int]:
        while first <= last:
            await history.give_way(self._chain)
            page = self._chain.store.landmarks(EpochAnchored.__name__, first, _PAGE)
            for height in page:
                if height <= last:
                    yield height
            first = (page[-1] if page else last) + 1

    async def _indexed(self, wanted: Selection, spans: range) -> AsyncIterator[int]:
        regions = [wanted.region] if wanted.region else list(self._chain.state.config.regions)
        if spans:
            spans = await self._ask(spans, self._tables.narrowed, wanted, regions, spans)
        while spans:
            heights, spans = await self._ask(spans, self._tables.heights, wanted, spans)
            for height in heights:
                yield height

    async def _ask(self, spans: range, query: Callable[..., T], *arguments: object) -> T:
        try:
            answer = await self._in_file(query, *arguments)
        except sqlite3.Error as error:
            await self._discard(error)
        else:
            if spans[0] in self.covered and spans[-1] in self.covered:
                return answer
        raise UnavailableError("the statements' index has just changed: ask again")

    async def stop(self) -> None:
        # Not while a thread is writing, or the next start could find the file locked.
        async with self._file_lock:
            self._task.cancel()
        await asyncio.wait([self._task])
