"""Proving who is at each end, and agreeing on a key: libsodium's key exchange, signed by both.

    dialler   Hello(network, its name, the listener's name, a fresh X25519 key, its process)
    listener  Proof(a fresh X25519 key, signatures on the Hello and that key)
    dialler   Proof(signatures on the same)
    listener  Verdict

Each side signs with every key that it holds, since the other may be behind on a key rotation.
"""

from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import msgspec
from nacl import bindings, exceptions

from bcpfs_ledger.encoding import (
    Hash,
    Record,
    decode,
    decode_any,
    encode,
)
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.keys import Keyring, PublicKey, SignatureBytes, is_signed
from bcpfs_node.links.names import ProcessName, is_worker
from bcpfs_node.links.releases import new_process_id
from bcpfs_node.links.wire import Wire

FORMAT = 2
LOST_KEY = (
    "this node lacks its present key, as after restoring a backup from before a rotation. Put "
    "that key's file in keys/ and restart, or have the others vote for a new one"
)
_MAX_KEYS = 16


@dataclass(frozen=True)
class Identity:
    network_id: bytes
    name: str
    keyring: Keyring
    keys_of: Callable[[str], Container[bytes] | None]
    """The keys accepted for a member now, or None for anyone else."""
    process: bytes = field(default_factory=new_process_id)
    """Tells two running copies of one node apart, and names their release."""


class SessionKeys(NamedTuple):
    receiving: bytes
    sending: bytes


class Dialler(NamedTuple):
    name: str
    proved: set[bytes]
    keys: SessionKeys


class _Greeting(msgspec.Struct):
    """The part of a `_Hello` that every release has."""

    format: int
    dialler: ProcessName = "a peer"


class _Hello(Record, frozen=True):
    format: int
    network_id: Hash
    dialler: ProcessName
    listener: ProcessName
    ephemeral: PublicKey
    process: Hash


class _Proof(Record, frozen=True, tag=True):
    ephemeral: PublicKey
    signatures: Annotated[
        tuple[tuple[PublicKey, SignatureBytes], ...], msgspec.Meta(max_length=_MAX_KEYS)
    ]


class _Verdict(Record, frozen=True, tag=True):
    refusal: Annotated[str, msgspec.Meta(max_length=200)] | None = None


def _prove(me: Identity, role: bytes, transcript: bytes, ephemeral: bytes) -> bytes:
    signatures = tuple(
        (key.public, key.sign(me.network_id, role, transcript)) for key in me.keyring
    )
    return encode(_Proof(ephemeral, signatures[-_MAX_KEYS:]))


def _check(me: Identity, peer: str, role: bytes, transcript: bytes, proof: _Proof) -> set[bytes]:
    accepted = me.keys_of(peer) or ()
    proved = {
        key
        for key, signature in dict(proof.signatures).items()
        if key in accepted and is_signed(key, me.network_id, role, transcript, signature)
    }
    if not proved:
        raise VerificationError(f"it does not hold the key of {peer}")
    return proved


def _explained(refusal: str) -> str:
    # The first release says "this release" of itself, which here would mislead.
    if refusal.startswith("the peer protocol has format version") and refusal.endswith(" 1"):
        return f"it runs an older release, with peer protocol 1, not {FORMAT}: upgrade it"
    if refusal.startswith("it does not hold the key of"):
        return f"by its records, {LOST_KEY}"
    return f"it refuses us: {refusal!r}"


async def _answer(wire: Wire) -> _Proof | _Verdict:
    answer: _Proof | _Verdict = decode_any(await wire.read_clear(), _Proof | _Verdict)
    if isinstance(answer, _Verdict) and answer.refusal is not None:
        raise VerificationError(_explained(answer.refusal))
    return answer


async def dial(wire: Wire, me: Identity, peer: str) -> SessionKeys:
    public, secret = bindings.crypto_kx_keypair()
    hello = encode(_Hello(FORMAT, me.network_id, me.name, peer, public, me.process))
    wire.write_clear(hello)
    proof = await _answer(wire)
    if not isinstance(proof, _Proof):
        raise VerificationError("it gave no proof of its key")
    transcript = hello + proof.ephemeral
    _check(me, peer, b"link-listener", transcript, proof)
    wire.write_clear(_prove(me, b"link-dialler", transcript, public))
    await _answer(wire)
    try:
        return SessionKeys(*bindings.crypto_kx_client_session_keys(public, secret, proof.ephemeral))
    except exceptions.CryptoError:
        raise VerificationError("its session key is unusable") from None


async def accept(
    wire: Wire, me: Identity, vet: Callable[[str, bytes], None] = lambda name, process: None
) -> Dialler:
    """`vet` may still refuse a caller that has proved its key, by raising `VerificationError`."""
    try:
        caller, process = await _identify(wire, me)
        vet(caller.name, process)
        wire.write_clear(encode(_Verdict()))
        return caller
    except (InputError, VerificationError) as error:
        wire.write_clear(encode(_Verdict(str(error)[:200])))
        raise


async def _identify(wire: Wire, me: Identity) -> tuple[Dialler, bytes]:
    frame = await wire.read_clear()
    if (greeting := decode(frame, _Greeting)).format != FORMAT:
        behind = greeting.dialler if greeting.format < FORMAT else me.name
        raise InputError(
            f"{greeting.dialler} speaks peer protocol {greeting.format!r:.20}, and {me.name} "
            f"protocol {FORMAT}: upgrade {behind}"
        )
    hello = decode(frame, _Hello)
    if hello.network_id != me.network_id:
        raise VerificationError(f"{hello.dialler} has another genesis than {me.name}")
    if hello.listener != me.name:
        raise VerificationError(f"{hello.dialler} wants {hello.listener}, and this is {me.name}")
    if hello.dialler == me.name or me.keys_of(hello.dialler) is None:
        if is_worker(hello.dialler) or is_worker(me.name):
            # Nothing to complain of: word of a worker reaches its two ends at different times.
            raise ConnectionError(f"{me.name} has yet to hear of {hello.dialler}")
        raise VerificationError(f"{hello.dialler} is not a member")
    public, secret = bindings.crypto_kx_keypair()
    wire.write_clear(_prove(me, b"link-listener", frame + public, public))
    proof = decode(await wire.read_clear(), _Proof)
    keys = _check(me, hello.dialler, b"link-dialler", frame + public, proof)
    try:
        session = bindings.crypto_kx_server_session_keys(public, secret, hello.ephemeral)
    except exceptions.CryptoError:
        raise VerificationError("its session key is unusable") from None
    return Dialler(hello.dialler, keys, SessionKeys(*session)), hello.process
