"""The public names, which `bcpfs` offers as its own."""

from bcpfs.cluster import Blueprint, Cluster
from contracts.genesis import Genesis, Rules
from contracts.transactions import Delivery
from ledger.errors import InputError, VerificationError
from ledger.keys import SigningKey
from node.api.schema import Grant, NewUser, PackedCsi, User, UserCsi
from node.client import ApiError, Client, Endpoint, UnreachableError, pack_csi

__all__ = [
    "ApiError",
    "Blueprint",
    "Client",
    "Cluster",
    "Delivery",
    "Endpoint",
    "Genesis",
    "Grant",
    "InputError",
    "NewUser",
    "PackedCsi",
    "Rules",
    "SigningKey",
    "UnreachableError",
    "User",
    "UserCsi",
    "VerificationError",
    "pack_csi",
]
