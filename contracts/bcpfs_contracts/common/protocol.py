"""The protocol version: the one way in which the contracts change.

Stored blocks are run again, and rivals upgrade one at a time. So each chain's state names the
version in force, and a release gives the results of every version up to its newest. Version 1 is
that of release 0.1.0; what only its blocks need is in the modules named `legacy`. A chain moves on
in a certified block (see each chain's `adoption`), and the new rules hold from the next.
"""

from bcpfs_ledger.errors import OutdatedError

FIRST, NEWEST = 1, 2

_MARK = b"protocol"


def salt_for(protocol: int, random: bytes = b"") -> bytes:
    """A genesis names its version in its salt, since a client of 0.1.0 refuses any new key."""
    return random if protocol == FIRST else _MARK + bytes([protocol]) + random


def protocol_in(salt: bytes) -> int:
    mark, rest = salt[: len(_MARK)], salt[len(_MARK) :]
    return max(rest[0], FIRST) if mark == _MARK and rest else FIRST


def require_known(chain: str, protocol: int) -> None:
    """A node that went on without the rules would sign wrong results."""
    if protocol > NEWEST:
        raise OutdatedError(
            f"{chain} has adopted protocol version {protocol}, and this release knows versions "
            f"up to {NEWEST}: upgrade this node"
        )
