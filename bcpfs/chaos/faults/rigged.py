"""A node that can be told to misbehave: `python -m bcpfs.chaos.faults.rigged FOLDER`.

It is an ordinary node until its orders say otherwise. `bcpfs node` never imports any of this.
"""

import asyncio
import resource
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from bcpfs.chaos.attacks import ATTACKS
from bcpfs.chaos.attacks.base import Insider
from bcpfs.chaos.attacks.taps import Taps
from bcpfs.chaos.faults.clocks import Clocks
from bcpfs.chaos.faults.orders import Mailbox, Orders
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.monitoring import logs
from bcpfs_node.operator import Node
from bcpfs_node.process import eventloop, lifeline, serving

_POLL_S = 0.02


class RiggedNode(Node):
    def __init__(self, folder: NodeFolder) -> None:
        super().__init__(folder)
        self._mailbox, self._orders = Mailbox(folder.path), Orders()
        self._clocks, self._taps, self._insider = Clocks(), Taps(self), Insider(self)
        self._file_limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        self._recorded = self._mailbox.deeds()
        self._insider.deeds.update(self._recorded)
        self._polling: asyncio.TimerHandle | None = None

    async def start(self) -> None:
        await super().start()
        for chain in self.chains.values():
            chain.store.write = partial(self._slowly, chain.store.write)  # type: ignore[method-assign]
        self._poll()

    async def stop(self) -> None:
        if self._polling is not None:
            self._polling.cancel()
        await super().stop()

    def _slowly(self, write: Callable[[Any], None], commit: Any) -> None:
        time.sleep(self._orders.sync_delay_ms / 1000)
        write(commit)

    def _poll(self) -> None:
        self._polling = asyncio.get_running_loop().call_later(_POLL_S, self._poll)
        orders = self._mailbox.orders()
        if orders != self._orders:
            self._obey(orders)
        if self._taps.attack is not None:
            self._taps.attack.tick()
        if self._recorded != self._insider.deeds:
            with suppress(OSError):  # The disk may be full.
                self._mailbox.record(self._insider.deeds)
                self._recorded = dict(self._insider.deeds)

    def _obey(self, orders: Orders) -> None:
        self._clocks.set_ahead(orders.clock_ahead_s)
        # Under a limit of no bytes, the kernel refuses every write to a file.
        soft, hard = self._file_limits
        resource.setrlimit(resource.RLIMIT_FSIZE, (0 if orders.is_disk_full else soft, hard))
        if (order := orders.attack) != self._orders.attack:
            self._taps.switch(ATTACKS[order.attack](self._insider, order) if order else None)
        self._orders = orders


if __name__ == "__main__":
    lifeline.hold()
    logs.configure()
    eventloop.run(serving.serve(NodeFolder(Path(sys.argv[1])), RiggedNode))
