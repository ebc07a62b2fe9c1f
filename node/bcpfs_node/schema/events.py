"""Events as the API gives them."""

from typing import Annotated, Any, get_args

from msgspec import Meta

from bcpfs_contracts.common.events import AnyEvent, Event
from bcpfs_contracts.global_chain.events import GlobalEvent
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import Name
from bcpfs_node.schema.core import Height, Input, View

EDGE_KINDS: dict[str, type[Event]] = {kind.__name__: kind for kind in get_args(AnyEvent)}
GLOBAL_KINDS: dict[str, type[Event]] = {kind.__name__: kind for kind in get_args(GlobalEvent)}


class EventQuery(Input, frozen=True):
    kind: Annotated[str, Meta(max_length=500)] | None = None
    """Names of events, with commas between. Left out, all."""
    user: Name | None = None
    operator: Name | None = None
    from_height: Height | None = None
    proofs: bool = False


class LoggedEvent(View, frozen=True, omit_defaults=True):
    height: int
    kind: str
    fields: dict[str, Any]
    """Those of the schema that `kind` names, such as `Served`, without its `event`."""
    proof: EventProof | None = None


class EventPage(View, frozen=True):
    events: list[LoggedEvent]
    next_height: int
    """Pass it as `from_height` to go on."""
    height: int
    """The chain's. There is more to read while `next_height` is no higher."""
