"""Signed transactions, and the hash-chained blocks that order them."""

from functools import cached_property
from operator import attrgetter
from typing import Annotated

import msgspec

from bcpfs_ledger import merkle
from bcpfs_ledger.encoding import Count, Hash, Record, digest, encode, hasher
from bcpfs_ledger.keys import SignatureBytes, SigningKey, is_signed

MAX_TRANSACTION_BYTES = 2 << 20
MAX_BLOCK_BYTES = 16 << 20
MAX_BLOCK_TRANSACTIONS = 64

_KIND = b"transaction"
_BODY = attrgetter("body")
_content, _id = hasher(_KIND), hasher(b"transaction-id")


def content_hash(signer: str, body: bytes) -> bytes:
    state = _content()
    state.update(encode(signer))
    state.update(body)
    return state.digest()


class Transaction(Record, frozen=True, dict=True):
    """An operator's signed input. Only the contracts read the body."""

    signer: Annotated[str, msgspec.Meta(max_length=64)]
    body: Annotated[bytes, msgspec.Meta(max_length=MAX_TRANSACTION_BYTES)]
    signature: SignatureBytes

    @classmethod
    def signed(cls, chain_id: bytes, signer: str, key: SigningKey, body: bytes) -> "Transaction":
        return cls(signer, body, key.sign(chain_id, _KIND, content_hash(signer, body)))

    @cached_property
    def content_hash(self) -> bytes:
        return content_hash(self.signer, self.body)

    @cached_property
    def id(self) -> bytes:
        # Whoever asks for the id is about to check the signature too.
        content = vars(self)["content_hash"] = content_hash(self.signer, self.body)
        state = _id()
        state.update(content + self.signature)
        return state.digest()

    def is_signed_by(self, key: bytes, chain_id: bytes) -> bool:
        return is_signed(key, chain_id, _KIND, self.content_hash, self.signature)


class Header(Record, frozen=True):
    height: Count
    parent: Hash
    transactions_root: Hash

    @property
    def hash(self) -> bytes:
        return digest(b"block", encode(self))


class Block(Record, frozen=True, dict=True):
    """Inputs only: no block holds a schedule. The parent of block 1 is the chain's id."""

    height: Count
    parent: Hash
    transactions: Annotated[
        tuple[Transaction, ...], msgspec.Meta(max_length=MAX_BLOCK_TRANSACTIONS)
    ]

    @cached_property
    def header(self) -> Header:
        return Header(self.height, self.parent, merkle.root([tx.id for tx in self.transactions]))

    @cached_property
    def hash(self) -> bytes:
        return self.header.hash

    @property
    def size_bytes(self) -> int:
        return sum(map(len, map(_BODY, self.transactions)))
