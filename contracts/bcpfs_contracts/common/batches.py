"""Running a batch of calls, the same way on every chain."""

from collections.abc import Callable
from typing import Any

from bcpfs_contracts.common import legacy
from bcpfs_contracts.common.events import Event, RefusedError, Rejected
from bcpfs_contracts.common.protocol import NEWEST
from bcpfs_contracts.common.transactions import Batch, Body
from bcpfs_ledger.blocks import Transaction
from bcpfs_ledger.encoding import decode_any
from bcpfs_ledger.errors import InputError, VerificationError


def read_input(data: bytes, kind: Any, protocol: int) -> Any:
    """Decode what a member sent. What came with a later version than `protocol` is malformed."""
    if protocol < 2:
        decode_any(data, legacy.shape_of(kind))
    return decode_any(data, kind)


def body_of(transaction: Transaction, protocol: int = NEWEST) -> Body:
    """The version matters only for a transaction that its block has yet to accept."""
    # Ordering, metering and the contracts each read it, so it is kept with its transaction.
    bodies: dict[int, Body] = vars(transaction).setdefault("bodies", {})
    if protocol not in bodies:
        try:
            bodies[protocol] = read_input(transaction.body, Body, protocol)
        except InputError as error:
            raise RefusedError("invalid", "the transaction is malformed") from error
    return bodies[protocol]


def run_batch(
    index: int,
    signer: str,
    batch: Batch,
    nonces: dict[str, int],
    handle: Callable[[bytes], None],
    events: list[Event],
    protocol: int,
) -> None:
    """Use up the nonce, then pass each call to `handle`, which decodes and runs it."""
    expected = nonces.get(signer, 0) + 1
    if batch.nonce != expected:
        raise RefusedError("nonce", f"{signer}'s next nonce is {expected}, not {batch.nonce}")
    nonces[signer] = expected
    for place, encoded in enumerate(batch.calls):
        try:
            handle(encoded)
        except RefusedError as error:
            events.append(Rejected(index, place, error.cause, str(error)))
        except VerificationError as error:
            # It may quote a member's text, and what `repr` escapes differs between Pythons.
            escaped = str(error).encode("ascii", "backslashreplace").decode()
            events.append(
                Rejected(index, place, "invalid", str(error) if protocol < 2 else escaped)
            )
        except InputError:
            # Not the decoder's own words: they could change with its version, and split the chain.
            events.append(Rejected(index, place, "invalid", "the call is malformed"))
