"""The typed client. It believes no node: every grant is checked from the genesis file."""

from bcpfs_node.client.client import Client, pack_csi
from bcpfs_node.client.transport import ApiError, Endpoint, UnreachableError

__all__ = ["ApiError", "Client", "Endpoint", "UnreachableError", "pack_csi"]
