"""Every user's account, kept so that a block costs only the accounts that it touches.

Accounts lie in a fixed number of pages, by a checksum of the name, and each page is held encoded
beside its hash. The encoding is JSON because sums of money have no bound and msgpack's integers do.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from zlib import crc32

import msgspec

from bcpfs_ledger.encoding import Record, digest

PAGES = 4096
MAX_IN_A_PAGE = 128
"""Of one home, for each region that it serves: eight times the mean of a full region."""
_EMPTY = b"[]"


class Account(Record, frozen=True, array_like=True, omit_defaults=False, gc=False):
    """Known by name and home together: two regions may each admit one name, unaware."""

    user: str
    home: str
    key: bytes
    regions: tuple[str, ...]
    """Where it is registered: one region, but for the moment of a move."""
    credit_limit: int
    balance: int = 0
    slots: int = 0
    """This and the next two sum all the service that it has paid for."""
    granted_bits: int = 0
    delivered_bits: int = 0
    moving_to: str | None = None
    references: tuple[str, ...] = ()
    """Of its last few top-ups."""

    @property
    def is_suspended(self) -> bool:
        return self.balance < -self.credit_limit


_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(list[Account]).decode


def _page_of(user: str) -> int:
    return crc32(user.encode()) % PAGES


def _hash_of(page: bytes) -> bytes:
    return digest(b"accounts-page", page)


@dataclass(frozen=True, slots=True)
class Accounts:
    pages: tuple[bytes, ...]
    hashes: bytes
    """Those of the pages, joined."""

    @classmethod
    def of(cls, pages: tuple[bytes, ...] = (_EMPTY,) * PAGES) -> "Accounts":
        empty = _hash_of(_EMPTY)
        return cls(pages, b"".join([empty if p == _EMPTY else _hash_of(p) for p in pages]))

    def page(self, number: int) -> list[Account]:
        return [] if self.pages[number] == _EMPTY else _decode(self.pages[number])

    def named(self, user: str) -> list[Account]:
        return [account for account in self.page(_page_of(user)) if account.user == user]

    def find(self, user: str, home: str) -> Account | None:
        return next((account for account in self.named(user) if account.home == home), None)

    def __iter__(self) -> Iterator[Account]:
        return (account for number in range(PAGES) for account in self.page(number))


class AccountsDraft:
    """One block's changes to the accounts."""

    def __init__(self, accounts: Accounts) -> None:
        self._before = accounts
        self._open: dict[int, dict[tuple[str, str], Account]] = {}

    def _page(self, user: str) -> dict[tuple[str, str], Account]:
        number = _page_of(user)
        if number not in self._open:
            self._open[number] = {(one.user, one.home): one for one in self._before.page(number)}
        return self._open[number]

    def find(self, user: str, home: str) -> Account | None:
        return self._page(user).get((user, home))

    def beside(self, user: str) -> Collection[Account]:
        """All in that name's page."""
        return self._page(user).values()

    def named(self, user: str) -> list[Account]:
        return [account for account in self.beside(user) if account.user == user]

    def put(self, account: Account) -> None:
        self._page(account.user)[account.user, account.home] = account

    def drop(self, account: Account) -> None:
        del self._page(account.user)[account.user, account.home]

    def finish(self) -> Accounts:
        if not self._open:
            return self._before
        pages, hashes = list(self._before.pages), bytearray(self._before.hashes)
        for number, accounts in self._open.items():
            page = pages[number] = _encode(list(accounts.values()))
            hashes[32 * number : 32 * number + 32] = _hash_of(page)
        return Accounts(tuple(pages), bytes(hashes))
