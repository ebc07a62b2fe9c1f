"""The global state while a block is changing it."""

from typing import Any

from msgspec.structs import replace

from bcpfs_contracts.common.directives import Directive, Order, RegionParameters
from bcpfs_contracts.common.events import Event
from bcpfs_contracts.global_chain.accounts import AccountsDraft
from bcpfs_contracts.global_chain.config import hash_of
from bcpfs_contracts.global_chain.state import GlobalState


class Draft:
    """A contract checks everything first and then writes here, so a refusal leaves no trace."""

    def __init__(self, before: GlobalState, height: int) -> None:
        self.before, self.height, self.protocol = before, height, before.config.protocol
        self.config = before.config
        self.books = before.books.copy()
        self.accounts = AccountsDraft(before.accounts)
        self.months = list(before.months)
        self.events: list[Event] = []
        self.orders: dict[str, list[Order]] = {}
        self.reseated: str | None = None
        """The one operator whose seats this block has changed."""

    @property
    def clock_s(self) -> int:
        return self.months[-1].period.until_s if self.months else 0

    def amend(self, **changes: Any) -> None:
        self.config = replace(self.config, **changes)

    def amend_operator(self, name: str, **changes: Any) -> None:
        operators = self.config.operators
        self.amend(operators={**operators, name: replace(operators[name], **changes)})

    def amend_region(self, name: str, **changes: Any) -> None:
        regions = self.config.regions
        self.amend(regions={**regions, name: replace(regions[name], **changes)})

    def order(self, region: str, order: Order) -> None:
        self.orders.setdefault(region, []).append(order)

    def new_parameters(self, region: str) -> RegionParameters | None:
        """If they differ from those last sent. They then count as sent."""
        latest = self.config.parameters(region)
        if (parameters_hash := hash_of(latest)) == self.config.regions[region].parameters_hash:
            return None
        self.amend_region(region, parameters_hash=parameters_hash)
        return latest

    def send(self, region: str, orders: list[Order], parameters: RegionParameters | None) -> None:
        progress = self.books.regions[region]
        self.books.regions[region] = replace(progress, directives=progress.directives + 1)
        self.events.append(Directive(region, progress.directives + 1, tuple(orders), parameters))
