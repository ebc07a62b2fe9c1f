"""The few places where an attack cuts into a node: its frames, its blocks and its reports."""

from functools import partial
from typing import Any

from bcpfs.chaos.attacks.base import Attack, Taken
from bcpfs_contracts.common.transactions import Report
from bcpfs_ledger.encoding import decode, encode
from bcpfs_node.operator import Node
from bcpfs_node.production.inputs import Intake
from bcpfs_node.production.packets import Packet


class Taps:
    def __init__(self, node: Node) -> None:
        self.node = node
        self.attack: Attack | None = None
        self._wrapped: list[tuple[object, str, Any]] = []

    def switch(self, attack: Attack | None) -> None:
        """Put the node back as it was, and then under `attack`."""
        while self._wrapped:
            setattr(*self._wrapped.pop())
        self.attack = attack
        if attack is not None:
            ordering = attack.chain.ordering
            self._wrap(self.node.mesh, "send", partial(_send, attack))
            self._wrap(self.node.mesh, "on_frame", partial(_receive, attack))
            self._wrap(ordering.builder, "take", partial(_take, attack))
            self._wrap(ordering.submitter, "report", partial(_report, attack))
            self._wrap(self.node.services[attack.chain.name], "submit", partial(_submit, attack))

    def _wrap(self, owner: object, name: str, wrapper: Any) -> None:
        honest = getattr(owner, name)
        self._wrapped.append((owner, name, honest))
        setattr(owner, name, partial(wrapper, honest))


def _send(attack: Attack, honest: Any, peer: str, frame: bytes) -> None:
    packet = decode(frame, Packet) if frame else None
    if packet is None or packet.chain != attack.chain.name:
        honest(peer, frame)
        return
    instead = attack.alter(peer, packet.message)
    for message in instead:
        honest(peer, encode(Packet(packet.chain, message)))


def _receive(attack: Attack, honest: Any, sender: str, frame: bytes) -> None:
    packet = decode(frame, Packet)
    if packet.chain == attack.chain.name:
        attack.overhear(sender, packet.message)
    honest(sender, frame)


def _take(attack: Attack, honest: Any, intake: Intake, now_ms: float) -> Taken:
    transactions, due_ms = honest(intake, now_ms)
    return attack.build(transactions, due_ms, now_ms)


def _report(attack: Attack, honest: Any, report: Report, *rest: Any, **options: Any) -> Any:
    return honest(attack.report(report), *rest, **options)


async def _submit(attack: Attack, honest: Any, report: Report, **options: Any) -> Any:
    answer, state = await honest(report, **options)
    return attack.answer(answer), state
