"""A statement: which payments it selects, and its lines as JSON and CSV."""

import csv
import io
from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from bcpfs_ledger.encoding import Count, Name
from bcpfs_node.schema.core import Height, Input, View

MONTH_PATTERN = r"^[0-9]{4}-(0[1-9]|1[0-2])$"
Moment = Annotated[datetime, Meta(tz=True)]
Availability = Literal["held", "pruned", "not-hosted"]


class Selection(Input, frozen=True):
    operator: Name | None = None
    """Lines that it earned, and lines that its users paid."""
    user: Name | None = None
    region: Name | None = None
    from_epoch: Count | None = None
    to_epoch: Count | None = None
    """Included. Each region counts its own epochs."""
    since: Moment | None = None
    until: Moment | None = None
    """Not included."""
    from_height: Height | None = None
    """On the global chain."""


class InvoiceQuery(Input, frozen=True):
    month: Annotated[str, Meta(pattern=MONTH_PATTERN)]
    """Such as 2026-12, in UTC."""
    operator: Name | None = None
    """Left out, this node's own."""


class Line(View, frozen=True, gc=False):
    """What one user paid one operator for one epoch, at one price."""

    line: str
    """Its name, for a proof: the global height, an L, and its place in that block."""
    time: datetime
    """When the epoch was anchored, by the chain's clock."""
    region: str
    epoch: int
    user: str
    home: str
    operator: str
    price: int
    bandwidth_hz: int
    slots: int
    duration_ms: int
    """Its airtime, as time on the whole band, rounded up."""
    cost: int
    granted_bits: int
    delivered_bits: int
    granted_bps: int
    """This and the next are means over that airtime."""
    delivered_bps: int
    blocks: Availability
    """Whether the answering node holds the region's blocks that prove each slot."""
    airtime_ppm: int = 0
    """In millionths of a slot on the whole band. In instant mode a user has part of each slot."""
    waived: int = 0
    """What the price would have added to `cost`, had the two operators' terms allowed it."""
    borne_by_home: int = 0
    """The part of `cost` that did not come from the user's balance."""


class Statement(View, frozen=True):
    lines: list[Line]
    next_height: int | None
    """Pass it as `from_height` for the next page. A page may be empty and yet not the last."""


CSV_HEADER = ",".join(Line.__struct_fields__) + "\r\n"


def csv_rows(lines: Iterable[Line]) -> str:
    """No cell can be taken for a formula: names start with a letter or a digit."""
    text = io.StringIO()
    csv.writer(text).writerows(msgspec.to_builtins(line).values() for line in lines)
    return text.getvalue()
