"""Posting a policy's status to the consumer's `notificationDestination` when it changes."""

import asyncio
import logging

import aiohttp
import msgspec
from msgspec.structs import replace

from bcpfs_consensus.outbox import Certified
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_node.a1.policy_type import PolicyStatus
from bcpfs_node.a1.records import FILE_NAME, ConsumerRecords, Enforcement, Subscription
from bcpfs_node.a1.view import GONE, PolicyView
from bcpfs_node.chains.chain import Chain

log = logging.getLogger(__name__)

_TIMEOUT = aiohttp.ClientTimeout(total=5)
_TRIES = 3


def _enforcement(status: PolicyStatus) -> Enforcement:
    if status is GONE:
        return "gone"
    return "enforced" if status.enforce_status == "ENFORCED" else "pending"


class Notifier:
    """A change counts as told only once it has been posted, so a restart loses none."""

    def __init__(self, operator: str, chain: Chain[GlobalState]) -> None:
        self._operator, self._chain = operator, chain
        self.records = ConsumerRecords(chain.store.path.with_name(FILE_NAME))
        self._posting: dict[str, tuple[Enforcement, asyncio.Task[None]]] = {}
        self._is_stopped = False
        chain.observers.append(self._on_global_block)
        self._on_global_block(None)

    def _status(self, id: str) -> PolicyStatus:
        view = PolicyView(self._chain.state.config, self._operator, self.records.ric_policies)
        return view.status(id) or GONE

    def watch(self, id: str, destination: str | None) -> None:
        """The caller saves the records."""
        self._stop_posting(id)
        self.records.subscriptions.pop(id, None)
        if destination is not None:
            told = _enforcement(self._status(id))
            self.records.subscriptions[id] = Subscription(destination, told, self._chain.height)

    def _stop_posting(self, id: str) -> None:
        if posting := self._posting.pop(id, None):
            posting[1].cancel()

    def _on_global_block(self, certified: Certified | None) -> None:
        for id, subscription in self.records.subscriptions.items():
            status = self._status(id)
            known = self._posting[id][0] if id in self._posting else subscription.told
            is_news = _enforcement(status) != known and self._chain.height >= subscription.height
            if is_news and not self._is_stopped:
                # Only the latest status is worth sending.
                self._stop_posting(id)
                task = asyncio.create_task(self._tell(id, subscription, status))
                self._posting[id] = (_enforcement(status), task)

    async def _tell(self, id: str, subscription: Subscription, status: PolicyStatus) -> None:
        height = self._chain.height
        await _post(id, subscription.destination, status)
        if status is GONE and id not in self.records.ric_policies:
            del self.records.subscriptions[id]
        else:
            told = replace(subscription, told=_enforcement(status), height=height)
            self.records.subscriptions[id] = told
        del self._posting[id]
        try:
            await self.records.save()
        except OSError as error:
            log.warning("the consumer of policy %s may be told again: %s", id, error)

    async def stop(self) -> None:
        self._is_stopped = True
        tasks = [task for _, task in self._posting.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self.records.flushed()


async def _post(id: str, destination: str, status: PolicyStatus) -> None:
    body = msgspec.to_builtins(status)
    async with aiohttp.ClientSession(timeout=_TIMEOUT, raise_for_status=True) as session:
        for attempt in range(_TRIES):
            await asyncio.sleep(attempt)
            try:
                async with session.post(destination, json=body, allow_redirects=False):
                    return
            except (aiohttp.ClientError, OSError, ValueError) as error:
                log.warning("cannot notify the consumer of policy %s: %r", id, error)
