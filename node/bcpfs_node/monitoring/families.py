"""Metrics as they pass between a node's processes, and putting those of all together."""

from collections.abc import Iterable, Mapping

from bcpfs_ledger.encoding import Record
from bcpfs_node.links.names import MAIN


class Family(Record, frozen=True, array_like=True):
    name: str
    about: str
    kind: str
    samples: list[tuple[str, dict[str, str], float]]


def merged(by_worker: Mapping[int, Iterable[Family]]) -> list[Family]:
    """A chain's samples are the same wherever it runs. A worker's own get its number as a label."""
    whole: dict[str, Family] = {}
    for worker, families in sorted(by_worker.items()):
        for one in families:
            samples = whole.setdefault(one.name, Family(one.name, one.about, one.kind, [])).samples
            for name, labels, value in one.samples:
                own = {} if worker == MAIN or "chain" in labels else {"worker": str(worker)}
                samples.append((name, labels | own, value))
    return list(whole.values())
