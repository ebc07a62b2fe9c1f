"""File descriptors: having enough for the chains and peers, and saying so when they run out."""

import asyncio
import errno
import logging
import os
import resource
from contextlib import suppress

from bcpfs_ledger.errors import InputError
from bcpfs_node.links.listening import MAX_HANDSHAKES

log = logging.getLogger(__name__)

_FIXED = 24
_PER_CHAIN = 10
"""Four connections to a database and its log, their shared index, and a file being written."""
_PER_PEER = 2
_LEAST_CONNECTIONS = 8
_WANTED = (1 << 17, 10_240)
"""The second is the most that macOS grants."""
_WATCH_S = 1.0


def raise_limit() -> int | None:
    """As far as allowed. None if there is no limit."""
    limit, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limit == resource.RLIM_INFINITY:
        return None
    for target in _WANTED:
        target = target if hard == resource.RLIM_INFINITY else min(target, hard)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(target, limit), hard))
            limit = max(target, limit)
    return limit


def room_for_connections(wanted: int, *, chains: int, peers: int) -> int:
    """Raise the limit. Returns how many connections the API may then hold."""
    if (limit := raise_limit()) is None:
        return wanted
    own = _FIXED + _PER_CHAIN * chains + _PER_PEER * peers
    advice = f"raise the limit on open files (ulimit -n) to {own + MAX_HANDSHAKES + wanted}"
    if limit < own + _LEAST_CONNECTIONS:
        raise InputError(f"{limit} file descriptors are too few for {chains} chains: {advice}")
    # Clients must never take the last one from a database or a link.
    room = max(limit - own - MAX_HANDSHAKES, (limit - own) // 2)
    if room < wanted:
        log.warning("%d file descriptors allow only %d API connections: %s", limit, room, advice)
    return min(room, wanted)


async def watch() -> None:
    """What fails for want of a descriptor seldom says so: SQLite is only "unable to open"."""
    was_short = False
    while True:
        await asyncio.sleep(_WATCH_S)
        try:
            os.close(os.open(os.devnull, os.O_RDONLY))
            was_short = False
        except OSError as error:
            if error.errno in (errno.EMFILE, errno.ENFILE) and not was_short:
                log.error("out of file descriptors: raise the limit on open files (ulimit -n)")
                was_short = True
