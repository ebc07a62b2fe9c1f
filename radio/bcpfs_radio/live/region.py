"""One region of a live run: all that outlasts a change of its mode."""

import asyncio
from collections.abc import Iterable, Sequence

import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_node.client import ApiError, Client, UnreachableError
from bcpfs_node.schema import core as schema
from bcpfs_radio.live.cell import Cell
from bcpfs_radio.live.sites import Site
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.traffic import Flags


class LiveRegion:
    def __init__(self, site: Site, clients: Sequence[Client]) -> None:
        """`clients` are those of `site.operators`."""
        self.site, self.name, self.clients = site, site.region.name, clients
        self.cell = Cell(site.region, site.bandwidth_hz)
        self.mode, self.fairness = site.region.scenario.mode, site.region.scenario.fairness
        self.sends_counts = False
        self.next_slot = 1
        """As the chain numbers them."""
        self.certified_slots = 0
        self._seat(site.user_ids)
        self._height = -1
        self._catching_up: asyncio.Task[None] | None = None

    def _seat(self, user_ids: Ints) -> None:
        self.user_ids = user_ids
        self.seat_of = {user_id: seat for seat, user_id in enumerate(user_ids.tolist())}
        self._by_id = user_ids.argsort()

    def seats(self, present: Flags) -> Ints:
        """Those of the users who are there, by ascending id: the columns of a report."""
        return self._by_id[present[self._by_id]]

    def reseat(self, users: Iterable[schema.User]) -> None:
        """Users who have registered again keep their channels and traffic under their new ids."""
        ids = {user.name: user.id for user in users}
        seated = zip(self.site.region.users, self.user_ids.tolist(), strict=True)
        self._seat(np.array([ids.get(name, old_id) for name, old_id in seated]))

    def learn(self, view: schema.Region) -> None:
        """Follow the region's spectrum and rules, unless this node is behind another."""
        if view.height < self._height:
            return
        held = {offer.operator: offer.bandwidth_hz for offer in view.offers}
        self._height, self.mode, self.fairness = view.height, view.mode, view.fairness
        self.cell.bandwidth_hz = np.array([held.get(name, 0) for name in self.site.operators])
        # What an O-DU outside this radio gave cannot be counted, and part of a count is a denial.
        is_whole = held.keys() <= set(self.site.operators)
        self.sends_counts = view.fairness == "operators" and is_whole

    async def catch_up(self) -> None:
        """Ask every node, and go on from the chain's next slot if that is ahead of ours."""
        await asyncio.gather(*map(self._ask, self.clients))

    async def _ask(self, client: Client) -> None:
        try:
            view = await client.region(self.name)
        except (ApiError, UnreachableError, InputError):
            return
        self.learn(view)
        self.next_slot = max(self.next_slot, view.next_slot)

    def catch_up_soon(self) -> None:
        if self._catching_up is None or self._catching_up.done():
            self._catching_up = asyncio.create_task(self.catch_up())

    async def close(self) -> None:
        if self._catching_up is not None:
            self._catching_up.cancel()
            await asyncio.wait([self._catching_up])
