"""A node's use of its disk."""

import msgspec


class Disk(msgspec.Struct, frozen=True):
    used_bytes: int
    """By the data folder: databases, their logs, and snapshots."""
    free_bytes: int
    growth_bytes_per_day: int | None
    """This node's own, over the last hour. Null in its first seconds."""
    days_left: float | None
    """At that growth. Null if there is none."""
