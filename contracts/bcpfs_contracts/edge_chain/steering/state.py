"""What a chain in steering mode remembers of each operator."""

from bcpfs_contracts.common.transactions import UserBits
from bcpfs_ledger.encoding import Record

WINDOW_MS = 10_000
"""Of every running mean. A report that is further behind the region's clock is late."""


class Fading(Record, frozen=True, array_like=True):
    """Two sums over the last seconds, of which only the ratio matters."""

    amount: int
    base: int


class Bill(Record, frozen=True, array_like=True):
    """What a host has yet to bill one home for. Airtime is in millionths of a cell's slot."""

    airtime_ppm: int
    bits: int
    waited_ppm: int
    """The home's word on how long its users had data there. No more airtime is billed."""


NO_SUMS, NO_BILL = Fading(0, 0), Bill(0, 0, 0)


class Participant(Record, frozen=True):
    """An operator that has reported. All but `bills` rests on its own word alone."""

    slot: int = 0
    cells: bytes = b""
    crowds: bytes = b""
    """uint32 for each cell: the running mean, with 16 more bits than a report has."""
    cost: Fading = NO_SUMS
    """Its own users' airtime on its own cells, over their bits."""
    waits: dict[str, Fading] = {}  # noqa: RUF012
    """By host, itself included: how long its users waited there, over what was due."""
    unheard: dict[str, int] = {}  # noqa: RUF012
    """By rival: how many reports it has made since that one's last."""
    bills: dict[str, Bill] = {}  # noqa: RUF012
    """By home."""
    users: tuple[UserBits, ...] = ()
    """Its own users that it bills when the epoch closes. Its quota bounds them."""

    @property
    def size(self) -> int:
        """Its cells, or 1 if it has none."""
        return max(len(self.crowds) // 4, 1)


SteeringState = dict[str, Participant]
"""This and every dict in it has at most one entry for each operator with spectrum."""
