"""What a scheduler is given: its settings, and the calls that it makes on a node."""

from collections.abc import AsyncGenerator
from dataclasses import dataclass
from typing import Protocol

from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.genesis import Genesis
from bcpfs_contracts.common.transactions import ServiceReport
from bcpfs_ledger.encoding import MAX_COUNT
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.client.transport import ApiError, UnreachableError
from bcpfs_node.schema.core import Region, User

FAILURES = (ApiError, UnreachableError, VerificationError, InputError)
"""All that a call on a node can raise. An `InputError` is a token's file that cannot be read."""


@dataclass(frozen=True, slots=True)
class Settings:
    subbands: int
    ttis_per_slot: int | None
    lag_slots: int | None
    first_slot: int | None
    patience_s: float

    def __post_init__(self) -> None:
        for name, value in (("lag_slots", self.lag_slots), ("first_slot", self.first_slot)):
            if value is not None and not 1 <= value <= MAX_COUNT:
                raise InputError(f"{name} is {value}, out of the range 1 to {MAX_COUNT}")
        if not self.patience_s > 0:
            raise InputError(f"patience_s is {self.patience_s}, and must be above 0")


class NodeCalls(Protocol):
    """The part of `Client` that a scheduler uses."""

    genesis: Genesis
    operator: str

    async def connect(self, region: str) -> None: ...

    async def region(self, region: str) -> Region: ...

    async def users(self, region: str) -> list[User]: ...

    async def report_service(self, region: str, report: ServiceReport) -> tuple[Weights, int]: ...

    def follow_weights(
        self, region: str, *, from_height: int | None = None
    ) -> AsyncGenerator[tuple[Weights, int], None]: ...
