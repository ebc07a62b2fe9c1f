"""Before a process signs anything, it runs some recorded blocks and compares the result.

A library that encodes or computes otherwise would else show only as a chain that this node calls
damaged. The blocks are of protocol version 1, so no later rule moves the result.
"""

import platform
from importlib import resources

import msgspec
import numpy as np

from bcpfs_contracts.common.genesis import Genesis
from bcpfs_contracts.origins import machine_of, origin
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.encoding import digest, encode
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.machine import State, execute


class KnownResult(msgspec.Struct, frozen=True):
    genesis: Genesis
    blocks: list[tuple[str, Block]]
    """Each with its chain."""
    result: bytes


def result_of(genesis: Genesis, blocks: list[tuple[str, Block]]) -> bytes:
    """A hash of every block's result, and of the last states as a snapshot brings them back."""
    states: dict[str, State] = {}
    hashed = []
    for chain, block in blocks:
        state = states.get(chain) or origin(genesis, chain).state
        execution = execute(machine_of(chain), state, block)
        states[chain] = execution.state
        hashed.append(encode(execution.result))
    hashed += (machine_of(chain).restore(state.dump()).hash for chain, state in states.items())
    return digest(b"known-result", *hashed)


def require_known_result() -> None:
    data = resources.files(__package__).joinpath("known_result.json").read_bytes()
    try:
        known = msgspec.json.decode(data, type=KnownResult)
        if result_of(known.genesis, known.blocks) == known.result:
            return
        cause = "another result"
    except (ValueError, VerificationError, msgspec.MsgspecError) as error:
        cause = f"an error ({error})"
    raise VerificationError(
        f"the self-check gives {cause} with Python {platform.python_version()}, msgspec "
        f"{msgspec.__version__} and NumPy {np.__version__}, so this node would disagree with its "
        "peers: install the versions in constraints.txt"
    )
