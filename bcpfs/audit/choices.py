"""The wrong choices that a region's contract proved, as the audit runs its blocks again."""

from collections import Counter
from collections.abc import Sequence

from bcpfs.audit.report import WrongChoices
from bcpfs_contracts.common.events import Unpaid, WrongChoice


class ChoiceTally:
    def __init__(self) -> None:
        self._first: dict[str, WrongChoice] = {}
        self._proofs: Counter[str] = Counter()
        self._forfeited: Counter[str] = Counter()

    def observe(self, events: Sequence[object]) -> None:
        for event in events:
            if isinstance(event, WrongChoice):
                self._first.setdefault(event.operator, event)
                self._proofs[event.operator] += 1
            elif isinstance(event, Unpaid) and event.cause in ("wrong-choice", "probation"):
                self._forfeited[event.operator] += 1

    def result(self, chain: str) -> list[WrongChoices]:
        return [
            WrongChoices(chain, name, self._proofs[name], self._forfeited[name], first)
            for name, first in sorted(self._first.items())
        ]
