"""The global chain's state: what it holds, how it is hashed, and how it is stored."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import msgspec

from contracts.accounts import PAGES, Account, Accounts, Teller
from contracts.constitution import Constitution
from contracts.events import Event
from contracts.genesis import Genesis
from ledger.blocks import Block
from ledger.encoding import Record, decode, digest, encode
from ledger.errors import InputError
from ledger.validators import ValidatorSet


class Anchorage(Record, frozen=True):
    """How far the exchange with one region has come."""

    validators: ValidatorSet
    """Who must have signed its next summary."""
    epoch: int = 0
    height: int = 0
    slots: int = 0
    directives: int = 0
    """How many it has been sent."""


class Books(Record, frozen=True):
    """The small part of the state that every block changes."""

    nonces: dict[str, int]
    regions: dict[str, Anchorage]
    funded: dict[str, int]
    """By home operator: its top-ups, less the balances of closed accounts."""
    charged: dict[str, int]
    """By home operator: what its users have paid."""
    earned: dict[str, dict[str, int]]
    """By serving operator, then by the home of the users who paid."""


class _Stored(Record, frozen=True):
    constitution: bytes
    books: bytes
    pages: tuple[bytes, ...]


@dataclass(frozen=True)
class GlobalState:
    constitution: Constitution
    books: Books
    accounts: Accounts

    @classmethod
    def at_genesis(cls, genesis: Genesis) -> "GlobalState":
        constitution, teller = Constitution.at_genesis(genesis), Teller(Accounts.of())
        limit = genesis.rules.credit_limit
        for region in genesis.regions:
            for user in region.users:
                teller.put(Account(user.name, user.home, user.key, (region.name,), limit))
        regions = {name: Anchorage(plan.validators) for name, plan in constitution.regions.items()}
        return cls(constitution, Books({}, regions, {}, {}, {}), teller.finish())

    @property
    def validators(self) -> ValidatorSet:
        return self.constitution.validators

    @property
    def barred(self) -> tuple[str, ...]:
        return tuple(self.constitution.bars)

    def key_of(self, operator: str) -> bytes | None:
        known = self.constitution.operators.get(operator)
        return None if known is None or known.status == "left" else known.key

    def nonce_of(self, operator: str) -> int:
        return self.books.nonces.get(operator, 0)

    def apply(self, block: Block) -> tuple["GlobalState", Sequence[Event]]:
        from contracts.global_chain import apply  # which needs this class

        return apply(self, block)

    def _encoded_books(self) -> bytes:
        # As for the accounts, JSON has room for any sum.
        return msgspec.json.encode(self.books)

    @cached_property
    def hash(self) -> bytes:
        parts = (self.constitution.hash, self.accounts.hashes, self._encoded_books())
        return digest(b"global-state", *parts)

    def dump(self) -> bytes:
        stored = _Stored(self.constitution.encoded, self._encoded_books(), self.accounts.pages)
        return encode(stored)

    @classmethod
    def restore(cls, data: bytes) -> "GlobalState":
        stored = decode(data, _Stored)
        if len(stored.pages) != PAGES:
            raise InputError(f"the accounts are not in {PAGES} pages")
        try:
            books = msgspec.json.decode(stored.books, type=Books)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise InputError(f"malformed books: {error}") from None
        return cls(decode(stored.constitution, Constitution), books, Accounts.of(stored.pages))
