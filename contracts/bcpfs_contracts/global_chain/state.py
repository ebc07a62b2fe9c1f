"""The global chain's state: what it holds, how it is hashed, and how it is stored."""

from dataclasses import dataclass
from functools import cached_property

import msgspec

from bcpfs_contracts.common.directives import Order
from bcpfs_contracts.common.genesis import GLOBAL, Genesis
from bcpfs_contracts.global_chain.accounts import PAGES, Account, Accounts, AccountsDraft
from bcpfs_contracts.global_chain.config import Bounds, NetworkConfig
from bcpfs_contracts.global_chain.months import Month
from bcpfs_ledger import merkle
from bcpfs_ledger.encoding import Record, decode, digest, encode
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.validators import ValidatorSet

REFERENCES_KEPT = 16


class FormerTerms(Record, frozen=True):
    """An operator's former terms, which bind a region's bills until its last service under them."""

    bounds: Bounds
    height: int
    """At which they were tightened."""
    last_slot: int | None = None
    """In the region's count of slots. None until it has confirmed that it knows."""


class RegionProgress(Record, frozen=True):
    """How far the exchange with one region has come."""

    validators: ValidatorSet
    """Who must have signed its next summary."""
    epoch: int = 0
    height: int = 0
    slots: int = 0
    directives: int = 0
    """How many it has been sent."""
    awaited_height: int = 0
    """Of the parameters that it has yet to confirm. This and the rest are only under the limits."""
    unconfirmed: int = 0
    """The directives sent since the last with parameters."""
    held: tuple[Order, ...] = ()
    """At most two for each account."""
    notices: dict[str, FormerTerms] = {}  # noqa: RUF012


class Books(Record, frozen=True):
    """The small part of the state that every block changes."""

    nonces: dict[str, int]
    regions: dict[str, RegionProgress]
    funded: dict[str, int]
    """By home operator: its top-ups, less the balances of closed accounts."""
    charged: dict[str, int]
    """By home operator: what its users have paid."""
    earned: dict[str, dict[str, int]]
    """By serving operator, then by the home of the users who paid."""
    fractions: dict[str, dict[str, int]] = {}  # noqa: RUF012
    """Likewise: what airtime has cost beyond whole units, which goes on to the next payment."""
    received: dict[str, dict[str, int]] = {}  # noqa: RUF012
    """By creditor, then by debtor: what has been paid outside the chain."""
    references: dict[str, tuple[str, ...]] = {}  # noqa: RUF012
    """By creditor: those of the last few such payments."""
    proposed_bytes: dict[str, int] = {}  # noqa: RUF012
    """By operator: its recent large motions that have not been enacted."""

    def owed(self, creditor: str, debtor: str) -> int:
        """Net of service in return, and of payments. Below zero, the debt runs the other way."""

        def unpaid(to: str, by: str) -> int:
            return self.earned.get(to, {}).get(by, 0) - self.received.get(to, {}).get(by, 0)

        return unpaid(creditor, debtor) - unpaid(debtor, creditor)

    def copy(self) -> "Books":
        return Books(
            dict(self.nonces),
            dict(self.regions),
            dict(self.funded),
            dict(self.charged),
            _copied(self.earned),
            _copied(self.fractions),
            _copied(self.received),
            dict(self.references),
            dict(self.proposed_bytes),
        )


def _copied(table: dict[str, dict[str, int]]) -> dict[str, dict[str, int]]:
    return {name: dict(row) for name, row in table.items()}


class _Stored(Record, frozen=True):
    config: bytes = msgspec.field(name="constitution")
    books: bytes
    pages: tuple[bytes, ...]
    months: bytes | None = None


@dataclass(frozen=True)
class GlobalState:
    config: NetworkConfig
    books: Books
    accounts: Accounts
    months: tuple[Month, ...] = ()
    """From protocol version 2: at most `MONTHS_KEPT`, the open one last."""

    @classmethod
    def at_genesis(cls, genesis: Genesis) -> "GlobalState":
        config, accounts = NetworkConfig.at_genesis(genesis), AccountsDraft(Accounts.of())
        limit = genesis.rules.credit_limit
        for region in genesis.regions:
            for user in region.users:
                accounts.put(Account(user.name, user.home, user.key, (region.name,), limit))
        regions = {name: RegionProgress(plan.validators) for name, plan in config.regions.items()}
        return cls(config, Books({}, regions, {}, {}, {}), accounts.finish())

    @property
    def validators(self) -> ValidatorSet:
        return self.config.validators

    @property
    def barred(self) -> tuple[str, ...]:
        return tuple(self.config.bars)

    @property
    def protocol(self) -> int:
        return self.config.protocol

    @property
    def adopted_at(self) -> int:
        return self.config.adoptions.get(GLOBAL, (0,))[-1]

    @property
    def clock_s(self) -> int:
        """The Unix time that the members last agreed on, or 0."""
        return self.months[-1].period.until_s if self.months else 0

    def key_of(self, operator: str) -> bytes | None:
        known = self.config.operators.get(operator)
        return None if known is None or known.status == "left" else known.key

    def nonce_of(self, operator: str) -> int:
        return self.books.nonces.get(operator, 0)

    def takes_report(self, operator: str, slot: int) -> bool:
        return False

    def _encoded_books(self) -> bytes:
        # As for the accounts, JSON has room for any sum.
        return msgspec.json.encode(self.books)

    @cached_property
    def _hash_of_rest(self) -> bytes:
        parts = (self.config.hash, self.accounts.hashes, self._encoded_books())
        return digest(b"global-state", *parts)

    @cached_property
    def tree(self) -> merkle.Tree:
        """So that a month can be proved without the rest of the state."""
        return merkle.Tree([self._hash_of_rest, *(month.tree.root for month in self.months)])

    @property
    def hash(self) -> bytes:
        return self.tree.root if self.months else self._hash_of_rest

    def dump(self) -> bytes:
        months = msgspec.json.encode(self.months) if self.months else None
        return encode(
            _Stored(self.config.encoded, self._encoded_books(), self.accounts.pages, months)
        )

    @classmethod
    def restore(cls, data: bytes) -> "GlobalState":
        stored = decode(data, _Stored)
        if len(stored.pages) != PAGES:
            raise InputError(f"the accounts are not in {PAGES} pages")
        try:
            books = msgspec.json.decode(stored.books, type=Books)
            months = msgspec.json.decode(stored.months or b"[]", type=tuple[Month, ...])
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise InputError(f"malformed books: {error}") from None
        return cls(decode(stored.config, NetworkConfig), books, Accounts.of(stored.pages), months)
