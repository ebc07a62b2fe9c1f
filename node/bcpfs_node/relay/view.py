"""What a region's host and the global chain's know of each other. They may be two processes.

Only the main process runs the global chain. It tells each host the little that concerns its
regions, so that a region costs the same however many others there are.
"""

import asyncio
from collections.abc import Callable, Mapping, Sequence

from bcpfs_contracts.common.directives import Directive
from bcpfs_contracts.global_chain.accounts import Account
from bcpfs_contracts.global_chain.calls import Accuse, Anchor
from bcpfs_contracts.global_chain.state import GlobalState, RegionProgress
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import Record
from bcpfs_ledger.validators import ValidatorSet
from bcpfs_node.chains import history
from bcpfs_node.chains.chain import Chain
from bcpfs_node.links.procedures import Runner, procedure
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.relay.failover import is_current
from bcpfs_node.relay.timekeeper import clock_calls

_ANCHOR_TURNS, _ANCHOR_GAP_MS = 4, 160
"""All turns are over before another node would step in."""


class GlobalStatus(Record, frozen=True):
    is_current: bool = False
    leader: str | None = None
    validators: tuple[str, ...] = ()
    linked: tuple[str, ...] = ()
    """The other validators that the main process reaches."""
    quorum: int = 0
    barred: tuple[str, ...] = ()

    @classmethod
    def of(cls, chain: Chain[GlobalState]) -> "GlobalStatus":
        state = chain.state
        names, quorum = tuple(state.validators.keys), state.validators.quorum
        linked = tuple(filter(chain.mesh.is_up, names))
        return cls(is_current(chain), chain.replica.leader, names, linked, quorum, state.barred)


class AnchorProgress(Record, frozen=True):
    """How far the global chain has come with one region."""

    epoch: int = 0
    height: int = 0
    slots: int = 0
    directives: int = 0

    @classmethod
    def of(cls, progress: RegionProgress) -> "AnchorProgress":
        return cls(progress.epoch, progress.height, progress.slots, progress.directives)


class RegionStatus(Record, frozen=True):
    """How far a region has come with the global chain. No slot changes it."""

    validators: ValidatorSet
    directive: int
    directive_height: int
    is_fetched: bool
    """Whether this node holds it up to its head, and could sign."""


RegionStatuses = Callable[[], Mapping[str, RegionStatus]]
"""Of the regions that are running, in whichever process."""


class GlobalView:
    def __init__(self, main: Runner) -> None:
        self.main = main
        """Runs the procedures below."""
        self.status = GlobalStatus()
        self.anchored: dict[str, AnchorProgress] = {}
        self.on_status: Callable[[], None] = lambda: None
        self.on_anchored: dict[str, Callable[[], None]] = {}
        self._changed, self._is_stopped = asyncio.Event(), False

    def update(self, status: GlobalStatus, anchored: Mapping[str, AnchorProgress]) -> None:
        self.status = status
        self.anchored.update(anchored)
        self.on_status()
        for region in anchored.keys() & self.on_anchored.keys():
            self.on_anchored[region]()
        self._changed.set()
        self._changed.clear()

    async def changed(self) -> None:
        if self._is_stopped:
            raise UnavailableError("the node is stopping")
        await self._changed.wait()

    def stop(self) -> None:
        self._is_stopped = True
        self._changed.set()


@procedure
async def submit(chain: Chain[GlobalState], calls: Sequence[Anchor | Accuse]) -> None:
    await chain.call(*clock_calls(chain), *calls)


@procedure
async def anchor_in_turn(chain: Chain[GlobalState], call: Anchor) -> None:
    """Regions close their epochs together. Settled together too, they would make grants late."""
    regions, rules = chain.state.books.regions, chain.state.config.rules
    if call.region in regions and not rules.is_lockstep:
        gap_ms = min(_ANCHOR_GAP_MS, rules.epoch_slots * rules.slot_ms / (2 * _ANCHOR_TURNS))
        await asyncio.sleep(list(regions).index(call.region) % _ANCHOR_TURNS * gap_ms / 1000)
    await submit(chain, [call])


@procedure
async def find_directive(
    chain: Chain[GlobalState], region: str, number: int | None, from_height: int
) -> EventProof | None:
    for outcome, index, directive in history.past(chain.store, Directive, from_height):
        if (directive.region, directive.number) == (region, number):
            return outcome.proof(index)
        # Other regions may have had many since this one's last.
        await history.give_way(chain)
    return None


@procedure
async def accounts_named(chain: Chain[GlobalState], user: str) -> list[Account]:
    return chain.state.accounts.named(user)
