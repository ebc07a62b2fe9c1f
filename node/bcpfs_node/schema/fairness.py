"""How a region's operators fare against each other. It is one node's word, on recent blocks."""

from typing import Literal

from bcpfs_contracts.common.genesis import Fairness
from bcpfs_node.schema.core import View


class OperatorShare(View, frozen=True):
    name: str
    users: int
    share_ppm: int
    """Its part of the pool, by its spectrum or by vote. It binds under fairness by operators."""
    airtime_ppm: int
    """The part of all the region's spectrum that its users have held lately."""
    standing_ppm: int | None
    """By its rivals' accounts: 10^6 if it gives as much as it takes, 0 once it has used up its
    credit. Null without the guards."""
    gain: float | None
    """Its users' throughput over what they would get with it alone, less 1. Null if unknown."""
    gain_source: Literal["emulator", "chain"] | None
    """An emulator's measurement, or an estimate from the CSI that the operator signed."""


class ChannelShare(View, frozen=True):
    """One home's users on one operator's channel."""

    operator: str
    home: str
    airtime_ppm: int
    limit_ppm: int
    """The most that they may hold while others wait."""
    is_held_back: bool
    is_closed: bool
    """By either side's terms."""
    disputed_until_slot: int | None
    debt_ms: int = 0
    """The operator's airtime that the home has taken beyond what it gave back, or the reverse."""


class RegionFairness(View, frozen=True):
    region: str
    height: int
    slot: int
    """The region's clock."""
    fairness: Fairness
    operators: list[OperatorShare]
    channels: list[ChannelShare]
