"""Where `bcpfs radio` finds the network: in a cluster's folder, or from its flags."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from bcpfs.cluster import Cluster
from bcpfs.cluster.remote import checked_url
from bcpfs_contracts.common.genesis import Genesis
from bcpfs_ledger.errors import InputError
from bcpfs_node.client import Endpoint
from bcpfs_node.credentials import read_genesis, read_token


def of_cluster(cluster: Cluster, operators: Sequence[str] = ()) -> list[Endpoint]:
    """With the O-DUs' tokens, as files, so that a running radio follows their rotation."""
    nodes = {name: cluster.node(name) for name in operators or cluster.names}
    return [
        Endpoint(name, node.url(), node.token_path("odu"), node.ca_file())
        for name, node in nodes.items()
    ]


def from_flags(
    genesis: Path, nodes: Sequence[str], token_files: Sequence[str], ca_file: Path | None
) -> tuple[Genesis, list[Endpoint]]:
    urls, files = (
        _by_operator("--node", "URL", nodes),
        _by_operator("--token-file", "FILE", token_files),
    )
    if strangers := [name for name in files if name not in urls]:
        raise InputError(f"{strangers[0]} has a --token-file but no --node")
    endpoints = [
        Endpoint(name, checked_url(url), _token(name, files.get(name)), ca_file)
        for name, url in urls.items()
    ]
    return read_genesis(genesis), endpoints


def _by_operator(flag: str, what: str, pairs: Sequence[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in pairs:
        name, _, value = pair.partition("=")
        if not name or not value:
            raise InputError(f"{flag} takes OPERATOR={what}, not {pair!r}")
        if name in found:
            raise InputError(f"{flag} is given twice for {name}")
        found[name] = value
    return found


def _token(operator: str, file: str | None) -> str | Path:
    if file is not None:
        read_token(Path(file))
        return Path(file)
    variable = "BCPFS_TOKEN_" + re.sub(r"\W", "_", operator.upper())
    token = os.getenv(variable, "").strip()
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError(f"{operator} needs a token: give --token-file, or set {variable}")
    return token
