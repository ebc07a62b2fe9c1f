"""What a node remembers of its A1 consumers, in a file: their own policies, and whom to notify."""

import asyncio
import logging
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

from bcpfs_contracts.global_chain.calls import Policy
from bcpfs_ledger.encoding import Count, Name, Record, Versioned, require_format
from bcpfs_ledger.errors import InputError
from bcpfs_node.files import read_text, write_atomically

log = logging.getLogger(__name__)

FORMAT = 1
FILE_NAME = "a1.json"
MAX_RIC_POLICIES = 128

Enforcement = Literal["pending", "enforced", "gone"]


class Subscription(Record, frozen=True):
    destination: str
    told: Enforcement
    """What the consumer last heard."""
    height: Count
    """The global chain's, then. A node that restarts below it has older news than the consumer."""


class _Stored(Record, frozen=True):
    format: int
    ric_policies: dict[Name, Policy]
    subscriptions: dict[Name, Subscription]
    deleted: dict[Name, Policy] = {}  # noqa: RUF012


def _read(path: Path) -> _Stored:
    text = read_text(path)
    try:
        require_format("it", msgspec.json.decode(text, type=Versioned).format, FORMAT)
        return msgspec.json.decode(text, type=_Stored)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(str(error)) from None


class ConsumerRecords:
    def __init__(self, path: Path) -> None:
        self._path, self._saving = path, asyncio.Lock()
        stored = _Stored(FORMAT, {}, {})
        try:
            stored = _read(path)
        except FileNotFoundError:
            pass
        except (InputError, OSError) as error:
            # No slot depends on it, and a RIC puts again the policies that it misses.
            aside = path.with_suffix(".damaged")
            log.error("%s is unreadable, and is set aside as %s: %s", path, aside.name, error)
            with suppress(OSError):
                path.replace(aside)
        self.ric_policies = stored.ric_policies
        """As they were put with a `ric` token, whatever became of them."""
        self.subscriptions = stored.subscriptions
        self.deleted = stored.deleted
        """The RIC's last deleted ones, oldest first. It deletes all before it puts them again."""

    def note_put(self, id: str, policy: Policy) -> None:
        self.ric_policies[id] = policy
        self.deleted.pop(id, None)

    def note_deleted(self, id: str) -> None:
        if policy := self.ric_policies.pop(id, None):
            self.deleted = dict([*self.deleted.items(), (id, policy)][-MAX_RIC_POLICIES:])

    async def save(self) -> None:
        """Raises `OSError` if the disk refuses."""
        async with self._saving:
            stored = _Stored(FORMAT, self.ric_policies, self.subscriptions, self.deleted)
            data = msgspec.json.encode(stored)
            # A destination may have a password in it.
            await asyncio.to_thread(write_atomically, self._path, data, secret=True)

    async def flushed(self) -> None:
        async with self._saving:
            return
