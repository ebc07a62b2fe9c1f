"""Epochs that no region ran, truly certified, for the benchmarks of the global chain."""

from collections.abc import Iterable, Mapping

from bcpfs_contracts.common.events import EpochClosed, ServiceTotal
from bcpfs_contracts.common.genesis import Genesis
from bcpfs_contracts.global_chain.calls import Anchor
from bcpfs_ledger import merkle
from bcpfs_ledger.certificates import RESULT, Certificate, EventProof, Result
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import SigningKey
from bcpfs_ledger.validators import in_order

START_S = 1_800_000_000


def anchor(
    genesis: Genesis,
    keys: Mapping[str, SigningKey],
    epoch: int,
    served: Iterable[tuple[str, str, str]],
) -> Anchor:
    """Region r1's epoch, with one payment for each server, user and home in `served`."""
    service = tuple(ServiceTotal(*names, 10, 10**6, 2, 9000, 9000) for names in served)
    event = encode(EpochClosed(epoch, epoch, epoch, bytes(32), 100, 50, service))
    result = Result(0, epoch, bytes(32), bytes(32), merkle.root([event]), bytes(32))
    chain_id, signed = genesis.chain_id("r1"), encode(result)
    signatures = {name: key.sign(chain_id, RESULT, signed) for name, key in keys.items()}
    proof = EventProof(event, (), Certificate(result, in_order(signatures)))
    return Anchor("r1", proof, START_S + 5 * epoch)
