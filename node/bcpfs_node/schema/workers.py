"""What a node says of its workers."""

import msgspec

from bcpfs_node.schema.disk import Disk


class WorkerStatus(msgspec.Struct, frozen=True):
    number: int
    up: bool
    regions: list[str]
    pid: int | None = None
    """On its own host."""
    disk: Disk | None = None
    """Null if it shares the node's folder."""
    trouble: str | None = None
    """Why it, or a copy of it, was refused; or why one of its links is down."""


class ReplacedFolder(msgspec.Struct, frozen=True):
    worker: int
    regions: list[str]
    """Those that it held. Each is fetched from the peers again."""
