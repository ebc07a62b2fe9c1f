"""This node's part in the global chain's clock, which the contracts' `dating` explains.

It tells its peers the time once a second. A relay sends a quorum's readings ahead of the epochs
that it anchors, so the clock costs no block of its own but the one at midnight.
"""

import logging
from time import time

from bcpfs_contracts.global_chain import dating
from bcpfs_contracts.global_chain.calls import MAX_TIME_S, ClockReading, SetClock
from bcpfs_contracts.global_chain.months import DAY_S
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import Keyring
from bcpfs_node.chains.chain import Chain
from bcpfs_node.links.mesh import Mesh
from bcpfs_node.production.packets import TimeOfDay
from bcpfs_node.relay.failover import FailoverTask, is_current
from bcpfs_node.timing.clock import Clock

log = logging.getLogger(__name__)

_WRONG_S = 60


def clock_calls(chain: Chain[GlobalState]) -> list[SetClock]:
    """The call that brings the chain's clock up to date, if it lags and we can."""
    state, readings = chain.state, chain.clock_readings
    if dating.agreed_s(state.validators, readings.values()) <= state.clock_s:
        return []
    signed = {k: one for k, one in readings.items() if dating.is_signed(state.config, k, one)}
    is_later = dating.agreed_s(state.validators, signed.values()) > state.clock_s
    return [SetClock(signed)] if is_later else []


class Timekeeper:
    def __init__(
        self, chain: Chain[GlobalState], mesh: Mesh, keyring: Keyring, clock: Clock
    ) -> None:
        self._chain, self._mesh, self._keyring, self._name = chain, mesh, keyring, mesh.name
        self._told: tuple[int, list[str]] = (0, [])
        self._is_wrong = False
        self._task = FailoverTask("starting the day", clock, self._new_day, self._turn, self._set)

    def tick(self) -> None:
        chain, state = self._chain, self._chain.state
        key = self._keyring.find(state.validators.keys.get(self._name))
        if state.protocol < 2 or key is None:
            return
        now_s, peers = (
            min(int(time()), MAX_TIME_S),
            list(filter(self._reads, state.validators.keys)),
        )
        if self._told == (now_s, peers):
            return
        self._told = (now_s, peers)
        signature = key.sign(chain.tip.lineage.chain_id, dating.CLOCK, encode(now_s))
        reading = chain.clock_readings[self._name] = ClockReading(now_s, signature)
        chain.post(peers, TimeOfDay(reading))
        # What a peer said before it went away is no reading of the present.
        for name in chain.clock_readings.keys() - {self._name, *peers}:
            del chain.clock_readings[name]
        self._compare(now_s)
        if self._new_day():
            self._task.poke()

    def _reads(self, peer: str) -> bool:
        release = self._mesh.release_of(peer)
        return self._mesh.is_up(peer) and release is not None and release.protocol >= 2

    def _compare(self, now_s: int) -> None:
        others = (one for k, one in self._chain.clock_readings.items() if k != self._name)
        lead_s = min((now_s - reading.time_s for reading in others), key=abs, default=0)
        was_wrong, self._is_wrong = self._is_wrong, abs(lead_s) > _WRONG_S
        if self._is_wrong and not was_wrong:
            way = "ahead of" if lead_s > 0 else "behind"
            log.warning("this host's clock is %d s %s its nearest peer's", abs(lead_s), way)

    def _new_day(self) -> int | None:
        """A chain that has settled nothing has nothing to date, and makes no block for it."""
        chain, state = self._chain, self._chain.state

        def day_by(readings: dict[str, ClockReading]) -> int | None:
            day = dating.agreed_s(state.validators, readings.values()) // DAY_S
            return day if day > state.clock_s // DAY_S else None

        if not day_by(chain.clock_readings) or not (state.months or state.books.earned):
            return None
        return next((day_by(call.readings) for call in clock_calls(chain)), None)

    def _turn(self) -> int | None:
        line = sorted(self._chain.clock_readings)
        is_able = is_current(self._chain) and self._name in self._chain.state.validators.keys
        return line.index(self._name) if is_able and self._name in line else None

    async def _set(self) -> None:
        if calls := clock_calls(self._chain):
            await self._chain.call(*calls)

    async def stop(self) -> None:
        await self._task.stop()
