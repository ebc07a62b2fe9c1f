"""The two files that a client needs: the network's genesis, and a node's token."""

import re
from pathlib import Path

from bcpfs_contracts.common.genesis import Genesis
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import require_usable
from bcpfs_node.files import read_text

_TOKEN = re.compile(r"[A-Za-z0-9._~+/=-]{16,512}")


def read_genesis(path: Path) -> Genesis:
    text = read_text(path)
    try:
        return Genesis.from_json(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def require_usable_keys(genesis: Genesis) -> None:
    """For a network that is being founded. One that has run must open, whatever it lists."""
    for operator in genesis.operators:
        require_usable(operator.key, f"operator {operator.name} in genesis")
    for user in (user for region in genesis.regions for user in region.users):
        require_usable(user.key, f"user {user.name} in genesis")


def read_token(path: Path) -> str:
    token = read_text(path).strip()
    if not _TOKEN.fullmatch(token):
        raise InputError(f"{path} must hold one token: 16 to 512 letters, digits or ._~+/=-")
    return token
