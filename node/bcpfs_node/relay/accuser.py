"""Taking the evidence that this node's chains have found to the global chain."""

from collections.abc import Mapping
from typing import Any

from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.global_chain.calls import Accuse
from bcpfs_ledger.evidence import Evidence
from bcpfs_node.chains.chain import Chain
from bcpfs_node.relay.failover import FailoverTask
from bcpfs_node.relay.view import GlobalView, submit
from bcpfs_node.timing.clock import Clock


class Accuser:
    """Nobody waits for a turn: another node may have seen nothing, or be the offender."""

    def __init__(self, chains: Mapping[str, Chain[Any]], view: GlobalView, clock: Clock) -> None:
        self._chains, self._global = chains, view
        self._barred = view.status.barred
        self._task = FailoverTask(
            "reporting evidence",
            clock,
            self._unreported,
            lambda: 0 if view.status.is_current else None,
            self._accuse,
        )
        view.on_status = self._on_status

    def _on_status(self) -> None:
        """A chain keeps one piece per offender. Lifting the bar makes room for a new one."""
        before, self._barred = self._barred, self._global.status.barred
        for lifted in set(before).difference(self._barred):
            for chain in self._chains.values():
                for evidence in [one for one in chain.evidence if one.offender == lifted]:
                    chain.forget(evidence)

    def _unreported(self) -> tuple[Chain[Any], Evidence] | None:
        found = ((chain, one) for chain in self._chains.values() for one in chain.evidence)
        return next((pair for pair in found if pair[1].offender not in self._barred), None)

    def poke(self) -> None:
        if self._unreported() is not None:
            self._task.poke()

    async def stop(self) -> None:
        await self._task.stop()

    async def _accuse(self) -> None:
        if (found := self._unreported()) is None:
            return
        chain, evidence = found
        try:
            accusation = Accuse(chain.name, evidence, chain.tip.lineage.transitions)
            await self._global.main.ask(submit, [accusation])
        except RefusedError:
            if evidence.offender not in self._barred and evidence in chain.evidence:
                chain.forget(evidence)
            raise
