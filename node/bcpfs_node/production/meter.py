"""How much each operator may still put on a chain. Every node counts the same certified blocks.

Nodes start at different times and see a block at different moments, so their counts differ. Each
therefore keeps three, which bracket what any honest leader has: its own as leader, a lower one for
saying that the leader should have taken an input, and a higher one for saying it took too many.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from time import monotonic

from bcpfs_contracts.common.batches import body_of
from bcpfs_contracts.common.events import Rejected
from bcpfs_contracts.common.transactions import Batch
from bcpfs_ledger.encoding import Record, encode
from bcpfs_node.production.inputs import Allowance, Intake, PendingInput

_DOUBT_MS = 100
"""How much later than we the leader may have seen a block."""
_EXCESS_MS = 5000
"""Blocks may reach us in a bunch, after a pause. A link that is silent for longer is closed."""
_RELAYED = tuple(encode("kind") + encode(tag) for tag in ("anchor", "apply-directive", "accuse"))
"""How the calls begin that carry another chain's word. They are free if they succeed."""
_FREE_BYTES = 512 << 10


@dataclass(slots=True)
class _Balance:
    at_ms: float
    least: float = 0
    own: float = math.inf
    most: float = math.inf


class Meter:
    def __init__(self, now_ms: Callable[[], float] = lambda: 1000 * monotonic()) -> None:
        """Its clock runs on while the process stands still, as air does."""
        self._now_ms = now_ms
        self._started_ms = now_ms()
        self._balances: dict[tuple[str, bool, str], _Balance] = {}

    def _lanes(
        self, items: Sequence[PendingInput], intake: Intake, now_ms: float
    ) -> list[tuple[_Balance, Allowance, float]]:
        """Each count that one operator's batch, or its reports, must pass, and their sum in it."""
        lanes = [("cost", intake.calls if items[-1].slot is None else intake.reports)]
        if items[-1].slot is not None and intake.work is not None:
            lanes.append(("work", intake.work))
        counted = []
        for measure, allowance in lanes:
            key, (burst, per_ms) = (items[-1].operator, items[-1].slot is None, measure), allowance
            if (balance := self._balances.get(key)) is None:
                balance = self._balances[key] = _Balance(self._started_ms)
            earned = math.inf if per_ms == math.inf else (now_ms - balance.at_ms) * per_ms
            balance.at_ms = now_ms
            balance.least = min(balance.least + earned, burst)
            balance.own = min(balance.own + earned, burst)
            balance.most = min(balance.most + earned, burst + _EXCESS_MS * per_ms)
            counted.append((balance, allowance, sum(map(attrgetter(measure), items))))
        return counted

    def wait_ms(self, items: Sequence[PendingInput], intake: Intake) -> float:
        """As leader: until the operator can afford these inputs. For ever, if it never can."""
        wait_ms = math.inf if items[-1].work > intake.report_work else 0
        for balance, (burst, per_ms), cost in self._lanes(items, intake, self._now_ms()):
            wait_ms = max(wait_ms, math.inf if cost > burst else (cost - balance.own) / per_ms)
        return wait_ms

    def longest_wait_ms(self, items: Sequence[PendingInput], intake: Intake) -> float:
        """As follower: the same, by the count of the strictest honest leader."""
        wait_ms = math.inf if items[-1].work > intake.report_work else 0
        for balance, (burst, per_ms), cost in self._lanes(items, intake, self._now_ms()):
            if cost > burst:
                return math.inf
            if per_ms < math.inf:
                wait_ms = max(wait_ms, (cost - balance.least) / per_ms + _DOUBT_MS)
        return wait_ms

    def charge(
        self,
        items: Iterable[PendingInput],
        intake: Intake,
        events: Sequence[Record],
        *,
        is_fresh: bool,
    ) -> str | None:
        """Count a block. Returns an operator that it gave more than any honest leader would.

        A block that is not fresh was fetched, so its time says nothing of its leader.
        """
        favoured, now_ms = None, self._now_ms()
        for index, item in enumerate(items):
            for balance, _, cost in self._lanes([item], intake, now_ms):
                cost -= _relayed_cost(item, index, events) if item.slot is None else 0
                balance.least = max(balance.least - cost, 0)
                balance.own = max(balance.own - cost, 0)
                if is_fresh:
                    balance.most -= cost
                    if balance.most < 0:
                        favoured = item.operator
        return favoured

    def on_new_leader(self) -> None:
        for balance in self._balances.values():
            balance.own = balance.most = math.inf

    def on_blocks_skipped(self) -> None:
        self._started_ms = self._now_ms()
        self._balances.clear()


def _relayed_cost(item: PendingInput, index: int, events: Sequence[Record]) -> float:
    """The part of a batch's cost that is for the common good: others' doings decide its size."""
    batch = body_of(item.transaction)
    assert isinstance(batch, Batch)
    refused = {one.call for one in events if type(one) is Rejected and one.transaction == index}
    free = [
        min(len(call), _FREE_BYTES)
        for place, call in enumerate(batch.calls)
        if call.startswith(_RELAYED, 1) and not refused & {None, place}
    ]
    return item.cost * sum(free) / sum(map(len, batch.calls)) if free else 0
