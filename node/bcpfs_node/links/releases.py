"""How a process tells its peers which release it runs, without upsetting one of 0.1.0.

That release refuses any new field or message. So the word goes into the 32 bytes that tell two
processes apart in the handshake, which it takes for random, and which both sides sign.
"""

import re
from secrets import token_bytes
from typing import NamedTuple

from bcpfs_contracts.common.protocol import FIRST, NEWEST
from bcpfs_node.version import VERSION

_LAYOUT = re.compile(rb"bcpfs(.)([0-9a-z.+ ]{14}).{12}", re.DOTALL)


class Release(NamedTuple):
    version: str
    protocol: int
    """The newest that it knows."""

    @classmethod
    def of(cls, process: bytes) -> "Release":
        found = _LAYOUT.fullmatch(process)
        return cls(found[2].decode().strip(), found[1][0]) if found else cls("0.1.0", FIRST)


def new_process_id() -> bytes:
    return b"bcpfs" + bytes([NEWEST]) + f"{VERSION:14.14}".encode() + token_bytes(12)
