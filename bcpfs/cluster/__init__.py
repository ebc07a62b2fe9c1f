"""A cluster on one machine: founding it in a folder, and running its nodes as processes."""

from bcpfs.cluster.founding import Blueprint, found
from bcpfs.cluster.local import Cluster
from bcpfs_node.process.children import Child

__all__ = ["Blueprint", "Child", "Cluster", "found"]
