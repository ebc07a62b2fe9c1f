"""Running a batch of calls, the same way on every chain."""

from collections.abc import Callable
from typing import Any

from bcpfs_contracts.common.events import Event, RefusedError, Rejected
from bcpfs_contracts.common.transactions import Batch, Body
from bcpfs_ledger.blocks import Transaction
from bcpfs_ledger.encoding import decode_any
from bcpfs_ledger.errors import InputError, VerificationError


def body_of(transaction: Transaction) -> Body:
    try:
        body: Body = decode_any(transaction.body, Body)
    except InputError as error:
        raise RefusedError("invalid", "the transaction is malformed") from error
    return body


def run_batch(
    index: int,
    signer: str,
    batch: Batch,
    nonces: dict[str, int],
    kinds: object,
    handle: Callable[[Any], None],
    events: list[Event],
) -> None:
    """Use up the nonce, then pass each call that decodes as one of `kinds` to `handle`."""
    expected = nonces.get(signer, 0) + 1
    if batch.nonce != expected:
        raise RefusedError("nonce", f"{signer}'s next nonce is {expected}, not {batch.nonce}")
    nonces[signer] = expected
    for place, encoded in enumerate(batch.calls):
        try:
            handle(decode_any(encoded, kinds))
        except RefusedError as error:
            events.append(Rejected(index, place, error.cause, str(error)))
        except VerificationError as error:
            events.append(Rejected(index, place, "invalid", str(error)))
        except InputError:
            # Not the decoder's own words: they could change with its version, and split the chain.
            events.append(Rejected(index, place, "invalid", "the call is malformed"))
