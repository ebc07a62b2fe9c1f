"""Ed25519 identities, by libsodium. A signature is valid for one chain and one kind of message."""

from collections.abc import Callable, Iterable, Iterator
from typing import Annotated

import msgspec
from nacl import bindings, exceptions, utils

from bcpfs_ledger.errors import InputError

PublicKey = Annotated[bytes, msgspec.Meta(min_length=32, max_length=32)]
SignatureBytes = Annotated[bytes, msgspec.Meta(min_length=64, max_length=64)]
Check = Callable[[bytes, bytes, bytes, bytes, bytes], bool]
"""`is_signed`, or a memo of it."""
_FRAME = b"bcpfs/1 %b\0%b%b"
"""What is signed: the kind of message, the chain's id and the payload."""


class SigningKey:
    def __init__(self, seed: bytes) -> None:
        self.seed = seed
        self.public, self._secret = bindings.crypto_sign_seed_keypair(seed)

    @classmethod
    def generate(cls) -> "SigningKey":
        return cls(utils.random(32))

    def sign(self, chain_id: bytes, kind: bytes, payload: bytes) -> bytes:
        return bindings.crypto_sign(_FRAME % (kind, chain_id, payload), self._secret)[:64]


def is_signed(key: bytes, chain_id: bytes, kind: bytes, payload: bytes, signature: bytes) -> bool:
    if len(key) != 32 or len(signature) != 64:
        return False
    try:
        bindings.crypto_sign_open(signature + _FRAME % (kind, chain_id, payload), key)
    except exceptions.BadSignatureError:
        return False
    return True


def require_usable(key: bytes, whose: str) -> None:
    """Refuse a key that no seed gives. Under one of small order, lax verifiers accept anything.

    This is for where a key first comes in. Stored chains may hold one, and must still be read.
    """
    try:
        # Unlike libsodium's own test of a point, this one is in its minimal builds too.
        bindings.crypto_sign_ed25519_pk_to_curve25519(key)
    except exceptions.CryptoError:
        raise InputError(
            f"the key of {whose} is no Ed25519 public key: it has small order, or is off the curve"
        ) from None


class Keyring:
    """One operator's keys. It holds two while a rotation reaches its chains one after another."""

    def __init__(self, keys: Iterable[SigningKey]) -> None:
        self._by_public: dict[bytes | None, SigningKey] = {key.public: key for key in keys}
        self.find = self._by_public.get
        """The key with that public part, or None."""

    def add(self, key: SigningKey) -> None:
        self._by_public[key.public] = key

    def __iter__(self) -> Iterator[SigningKey]:
        return iter(self._by_public.values())
