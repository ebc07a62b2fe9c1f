"""Who signs for a chain, and how many signatures make a quorum."""

from collections.abc import Mapping
from functools import cached_property
from itertools import starmap
from typing import Annotated

import msgspec

from bcpfs_ledger.encoding import Count, Name, Record, digest, encode
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.keys import Check, PublicKey, SignatureBytes, is_signed

MAX_OPERATORS = 32


def default_faults(operators: int) -> int:
    """The most Byzantine operators that a quorum can do without: f = ⌊(n−1)/3⌋."""
    return (operators - 1) // 3


def quorum_size(operators: int, faults: int) -> int:
    """q = ⌊(n+f)/2⌋ + 1, so that any two quorums share f + 1 signers, one of them honest."""
    return (operators + faults) // 2 + 1


def fast_quorum_size(operators: int, faults: int) -> int:
    """F: so many acknowledgements that their block has the majority of any q later tails.

    Those tails leave out a leader that gave out two blocks, so at most n − F + f − 1 of them can
    lack the block. With f = 0 there is never a second block.
    """
    quorum = quorum_size(operators, faults)
    return max(quorum, operators + faults - (quorum + 1) // 2) if faults else quorum


class Validator(Record, frozen=True):
    name: Name
    key: PublicKey


class Signature(Record, frozen=True):
    signer: Annotated[str, msgspec.Meta(max_length=64)]
    value: SignatureBytes


Signatures = Annotated[tuple[Signature, ...], msgspec.Meta(max_length=MAX_OPERATORS)]


def in_order(signatures: Mapping[str, bytes]) -> tuple[Signature, ...]:
    return tuple(starmap(Signature, sorted(signatures.items())))


class ValidatorSet(Record, frozen=True, dict=True):
    """The signers of one era. A chain's era counts up by one with each change of signers."""

    era: Count
    members: Annotated[tuple[Validator, ...], msgspec.Meta(min_length=1, max_length=MAX_OPERATORS)]
    faults: Count

    def __post_init__(self) -> None:
        # A signature does not name its signer, so one key under two names would count twice.
        names, keys = {m.name for m in self.members}, {m.key for m in self.members}
        if not len(names) == len(keys) == len(self.members):
            raise InputError("two validators share a name or a key")
        if self.faults >= len(self.members):
            raise InputError(f"{len(self.members)} validators cannot outvote {self.faults} faulty")

    @cached_property
    def keys(self) -> dict[str, bytes]:
        return {member.name: member.key for member in self.members}

    @cached_property
    def quorum(self) -> int:
        return quorum_size(len(self.members), self.faults)

    @cached_property
    def fast_quorum(self) -> int:
        return fast_quorum_size(len(self.members), self.faults)

    @cached_property
    def opening_quorum(self) -> int:
        """The pre-votes that open a term: more than the liars, or with none, more than can fail."""
        return self.faults + 1 if self.faults else len(self.members) - self.quorum + 1

    @cached_property
    def hash(self) -> bytes:
        return digest(b"validators", encode(self))

    def has_signed(
        self, signer: str, chain_id: bytes, kind: bytes, payload: bytes, signature: bytes
    ) -> bool:
        key = self.keys.get(signer)
        return key is not None and is_signed(key, chain_id, kind, payload, signature)

    def verify_quorum(
        self,
        chain_id: bytes,
        kind: bytes,
        payload: bytes,
        signatures: tuple[Signature, ...],
        check: Check | None = None,
        *,
        size: int | None = None,
    ) -> None:
        """Check that the signers are distinct members, a quorum, and that each has signed."""
        what, size = kind.decode(), size or self.quorum
        signers = {signature.signer for signature in signatures}
        if len(signers) != len(signatures):
            raise VerificationError(f"an operator signs the {what} twice")
        if len(signers) < size:
            raise VerificationError(
                f"the {what} has {len(signers)} signatures, and the quorum is {size}"
            )
        for signature in signatures:
            key = self.keys.get(signature.signer)
            if not key or not (check or is_signed)(key, chain_id, kind, payload, signature.value):
                raise VerificationError(f"bad signature by {signature.signer!r} on the {what}")
