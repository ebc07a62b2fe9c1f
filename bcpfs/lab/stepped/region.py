"""One region under those of a run's schedulers that `bcpfs.lab.frozen` does not play."""

from collections.abc import Mapping

import numpy as np

from bcpfs.lab.baselines import BASELINES
from bcpfs.lab.policy import PolicyFile
from bcpfs.lab.run import CENTRAL, ISOLATED, POLICY, Run
from bcpfs.lab.stepped.air import Air, Player
from bcpfs.lab.stepped.chain import LocalChain
from bcpfs.lab.stepped.custom import PolicyPool
from bcpfs.lab.stepped.instant import InstantPool
from bcpfs.lab.stepped.paper import GrantsWriter, PaperPool
from bcpfs.lab.stepped.references import Reference, TtiBaseline
from bcpfs_radio.model.references import TtiPf
from bcpfs_radio.world import RegionModel, World


class SteppedRegion:
    def __init__(
        self, world: World, region: RegionModel, players: Mapping[str, Player], delay_ms: float = 0
    ) -> None:
        self.delivered_bps = {name: np.zeros(len(region.users)) for name in players}
        """Summed over slots."""
        self._region, self._players, self._delay_ms = region, players, delay_ms
        self._bandwidth_hz = np.full(len(world.operators), world.scenario.bandwidth_hz)
        self._buffers = {name: region.buffers() for name in players}
        self._demand = region.demand()

    def advance(self, first_slot: int, count: int) -> None:
        if not self._players:
            return
        arrivals, slots_per_s = self._demand.take(count), 1000 / self._region.scenario.slot_ms
        for index, present in enumerate(arrivals.present):
            air = Air(self._region, self._bandwidth_hz, self._delay_ms, first_slot + index, present)
            for name, player in self._players.items():
                self._buffers[name].arrive(present, arrivals.bits[index])
                self.delivered_bps[name] += player.play(air, self._buffers[name]) * slots_per_s


def pool_of(
    run: Run, world: World, region: RegionModel, write: GrantsWriter | None
) -> PaperPool | InstantPool | None:
    if run.is_the_papers:
        return None
    chain = LocalChain(world, region, run.alpha_thousandths)
    if run.scenario.mode == "instant":
        return InstantPool(chain, run.scenario, run.lag_slots)
    return PaperPool(chain, write)


def others_of(run: Run, world: World, region: RegionModel) -> dict[str, Player]:
    scenario, operators, users = run.scenario, len(world.operators), len(region.users)
    players: dict[str, Player] = {}
    if CENTRAL in run.schedulers:
        central = TtiPf.central(scenario, region.home, operators)
        players[CENTRAL] = Reference(central, is_by_operators=scenario.fairness == "operators")
    if run.policy:
        players[POLICY] = PolicyPool(PolicyFile(run.policy), scenario, users, run.lag_slots)
    if scenario.is_by_tti:
        players[ISOLATED] = Reference(TtiPf.isolated(scenario, region.home, operators))
        players |= {name: TtiBaseline(name, users) for name in BASELINES if run.baselines}
    return players
