"""What a block costs a node, as counts. Unlike times, they hardly depend on the machine's load."""

import asyncio
import itertools
import tempfile
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from signal import SIGUSR1, SIGUSR2

import msgspec
from msgspec import structs

from bcpfs.bench import counted
from bcpfs.bench.results import BlockCounts, Counts
from bcpfs.cluster import Cluster
from bcpfs.demo.run import blueprint_of
from bcpfs_ledger.errors import VerificationError
from bcpfs_node.folder.config import Consensus
from bcpfs_radio.live.emulator import Emulator
from bcpfs_radio.live.results import Outcome
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import build_world

DEFAULT_SLOTS = 100
"""One epoch, so that its settlement is spread over its blocks."""
_WARM_UP_SLOTS = 5
_PATIENT = Consensus(heartbeat_ms=1000, election_ms=8000)
"""A counted node runs some fifty times slower."""


async def count(scenario: Scenario, *, functions: int = 20) -> BlockCounts:
    """Runs the scenario in lockstep. `functions` is how many of the most called are listed."""
    slots = scenario.slots or DEFAULT_SLOTS
    scenario = structs.replace(scenario, lockstep=True, slots=_WARM_UP_SLOTS + slots)
    blueprint = replace(blueprint_of(build_world(scenario), 0), consensus=_PATIENT)
    with tempfile.TemporaryDirectory(prefix="bcpfs-") as folder:
        cluster = Cluster.create(Path(folder) / "cluster", blueprint)
        names = cluster.names
        reports = len(names) * scenario.regions
        signals = {_WARM_UP_SLOTS * reports: SIGUSR1, (_WARM_UP_SLOTS + slots) * reports: SIGUSR2}
        outcomes = itertools.count(1)

        def observe(outcome: Outcome) -> None:
            if outcome.error is not None:
                raise VerificationError(f"slot {outcome.slot} was not certified: {outcome.error}")
            if number := signals.get(next(outcomes)):
                for child in cluster.children.values():
                    child.signal(number)

        for name in names:
            cluster.start(name, module=counted.__name__, arguments=())
        async with cluster:
            endpoints = [cluster.endpoint(name) for name in names]
            await Emulator(cluster.genesis, endpoints, scenario, observer=observe).run()
            sums = [await _sums(cluster.node(name).path / counted.FILE) for name in names]
    return _per_block(sums, slots * scenario.regions, functions)


async def _sums(path: Path) -> counted.Sums:
    async with asyncio.timeout(60):
        while not path.exists():  # noqa: ASYNC110, ASYNC240 - another process writes it
            await asyncio.sleep(0.05)
    return msgspec.json.decode(path.read_bytes(), type=counted.Sums)  # noqa: ASYNC240


def _per_block(nodes: list[counted.Sums], blocks: int, functions: int) -> BlockCounts:
    by_package: dict[str, Counter[str]] = defaultdict(Counter)
    called: Counter[str] = Counter()
    for place, numbers in (item for sums in nodes for item in sums.items()):
        by_package[place.partition(" ")[0]].update(numbers)
        called[place] += numbers.get("python_calls", 0)

    def mean(number: int) -> float:
        return round(number / blocks / len(nodes), 1)

    def counts(totals: Counter[str]) -> Counts:
        return Counts(**{what: mean(totals[what]) for what in Counts.__struct_fields__})

    ranked = sorted(by_package.items(), key=lambda item: -item[1]["python_calls"])
    return BlockCounts(
        blocks=blocks,
        total=counts(sum(by_package.values(), Counter())),
        packages={
            name: counts(one)
            for name, one in ranked
            if mean(one["bytecodes"] + one["system_calls"])
        },
        most_called={name: mean(number) for name, number in called.most_common(functions)},
    )
