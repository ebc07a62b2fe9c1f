"""Unpacking a stored cluster or node's folder, so that it can run again."""

import tarfile
from pathlib import Path

from msgspec.structs import replace

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.*"))


def unpack(name, folder):
    with tarfile.open(Path(__file__).with_name(name)) as archive:
        archive.extractall(folder, filter="data")


def make_runnable(cluster):
    """The samples hold no tokens, and their ports may be another's by now."""
    addresses = {name: f"127.0.0.1:{cluster.ports.take()}" for name in cluster.names}
    for name, address in addresses.items():
        folder = cluster.node(name)
        config = folder.config()
        api = replace(config.api, listen=f"127.0.0.1:{cluster.ports.take()}")
        peers = replace(config.peers, listen=address, addresses=addresses)
        folder.write_config(replace(config, api=api, peers=peers))
        folder.tokens.issue("admin")
