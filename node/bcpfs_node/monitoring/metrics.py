"""A node's Prometheus metrics, read from its state when it is scraped. A slot pays for none."""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from itertools import accumulate
from typing import Any

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.edge_chain.scheduling import E8_PER_BPS, FULLY_GATHERED
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_ledger.encoding import Record
from bcpfs_node.chains.chain import Chain
from bcpfs_node.host import Host
from bcpfs_node.links.names import MAIN
from bcpfs_node.monitoring import logs, readiness
from bcpfs_node.operator import Node
from bcpfs_node.schema.fairness import ChannelShare, OperatorShare
from bcpfs_node.schema.terms import TermsInForce
from bcpfs_node.storage.usage import chain_bytes
from bcpfs_node.timing.durations import BOUNDS_S, Durations
from bcpfs_node.version import VERSION

Rows = Iterable[tuple[Any, ...]]
"""Each is a sample's labels, and then its value."""

_CAUSES = ("stale", "unavailable", "invalid", "unknown", "conflict", "forbidden")
_READY = "1 if /readyz would pass for this chain."
_LEVELS = ("warning", "error", "critical")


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


def _gauge(name: str, about: str, labels: str, rows: Rows) -> Metric:
    family = GaugeMetricFamily(f"bcpfs_{name}", about, labels=labels.split())
    for *values, number in rows:
        family.add_metric(values, float(number))
    return family


def _counter(name: str, about: str, labels: str, rows: Rows) -> Metric:
    family = CounterMetricFamily(f"bcpfs_{name}", about, labels=labels.split())
    for *values, number in rows:
        family.add_metric(values, float(number))
    return family


def _histogram(name: str, about: str, by_chain: dict[str, Durations]) -> Metric:
    family = HistogramMetricFamily(f"bcpfs_{name}", about, labels=["chain"])
    bounds = [*map(str, BOUNDS_S), "+Inf"]
    for chain, durations in by_chain.items():
        buckets = list(zip(bounds, accumulate(durations.counts), strict=True))
        family.add_metric([chain], buckets, durations.sum_s)
    return family


def _of_process(node: Host) -> Iterator[Metric]:
    peers = (name for name in node.routes.members if name != node.name)
    offences = ((peer, node.mesh.offences[peer]) for peer in peers)
    yield _counter("peer_offences", "Messages that no honest node sends.", "peer", offences)
    logged = ((level, logs.counts[level]) for level in _LEVELS)
    yield _counter("log_messages", "Messages logged, or suppressed as repeats.", "level", logged)
    about = "Lines that standard error did not take."
    yield _counter("log_dropped_lines", about, "", [(logs.dropped_lines(),)])


def _of_disk(node: Host) -> Iterator[Metric]:
    disk = node.disk.latest if node.disk else None
    for name, about in (
        ("used_bytes", "The size of the node's data."),
        ("free_bytes", "What is left on that disk."),
        ("days_left", "Until it is full, at the last hour's growth."),
    ):
        value = getattr(disk, name, None)
        yield _gauge(f"disk_{name}", about, "", [] if value is None else [(value,)])


def _of_chains(node: Host) -> Iterator[Metric]:
    chains = node.chains
    for name, about, read in _CHAIN_GAUGES:
        yield _gauge(name, about, "chain", ((one.name, read(one)) for one in chains.values()))
    leads = ((name, one.replica.leader == node.name) for name, one in chains.items())
    yield _gauge("is_leader", "1 if this node leads.", "chain", leads)
    ready = ((name, not readiness.hindrance(node, one)) for name, one in chains.items())
    yield _gauge("ready", _READY, "chain", ready)
    syncs = {name: one.sync_time for name, one in chains.items()}
    yield _histogram("disk_sync_seconds", "The time of one durable write.", syncs)


_CHAIN_GAUGES: tuple[tuple[str, str, Callable[[Chain[Any]], float]], ...] = (
    ("height", "The last certified block.", lambda c: c.height),
    ("blocks_behind", "How far ahead the peers are.", lambda c: c.replica.blocks_behind),
    ("term", "Raft's term. Each election raises it.", lambda c: c.replica.term),
    ("has_leader", "1 if this node knows a leader.", lambda c: c.replica.leader is not None),
    ("signing", "1 if this node is fit to sign.", lambda c: c.replica.is_signing),
    ("validators", "Operators that sign for the chain.", lambda c: len(c.state.validators.keys)),
    ("quorum", "Signatures that make a certificate.", lambda c: c.state.validators.quorum),
    ("barred", "Operators that evidence bars from leading.", lambda c: len(c.state.barred)),
    ("disk_error", "1 while the disk refuses writes.", lambda c: c.disk_error is not None),
    ("halted", "1 if a contract has raised.", lambda c: c.replica.halt is not None),
    ("store_bytes", "The database, with its write-ahead log.", lambda c: chain_bytes(c.store.path)),
)


def _mean_throughput_bps(state: EdgeState) -> float:
    averages = state.averages
    active = averages.gathered > 0
    if not active.any():
        return 0
    ratios = averages.throughput[active] / averages.gathered[active]
    return float(ratios.mean()) * FULLY_GATHERED / E8_PER_BPS


_REGION_GAUGES: tuple[tuple[str, str, Callable[[EdgeState], float]], ...] = (
    ("slot_seconds", "The length of a slot.", lambda s: s.config.rules.slot_ms / 1000),
    ("instant_mode", "1 in instant mode.", lambda s: s.config.rules.is_instant),
    ("steering_mode", "1 in steering mode.", lambda s: s.config.rules.is_steering),
    ("fair_by_operators", "1 with shares and guards.", lambda s: s.config.rules.is_by_operators),
    ("users", "Registered users.", lambda s: len(s.registry.users)),
    ("mean_throughput_bps", "The rate granted to an active user.", _mean_throughput_bps),
)


def _of_regions(node: Host) -> Iterator[Metric]:
    services = node.services
    states = {name: service.chain.state for name, service in services.items()}
    for name, about, read in _REGION_GAUGES:
        yield _gauge(name, about, "chain", ((k, read(state)) for k, state in states.items()))
    slots = ((name, state.progress.slots) for name, state in states.items())
    yield _counter("slots", "Slots scheduled since genesis.", "chain", slots)
    reported = (
        (name, operator, state.progress.last_slots.get(operator, 0))
        for name, state in states.items()
        for operator in state.config.offers
    )
    about = "The last slot for which the chain holds the operator's report."
    yield _gauge("last_reported_slot", about, "chain operator", reported)
    latencies = {name: service.latency for name, service in services.items()}
    yield _histogram("grant_latency_seconds", "From a report to its certificate.", latencies)
    failures = (
        (name, cause, service.failures[cause])
        for name, service in services.items()
        for cause in dict.fromkeys([*_CAUSES, *service.failures])
    )
    yield _counter("report_failures", "Reports that were not certified.", "chain cause", failures)


def _of_instant_mode(node: Host) -> Iterator[Metric]:
    behind, pending, probation = [], [], []
    for name, service in node.services.items():
        state = service.chain.state
        if state.instant is None:
            continue
        waiting = Counter(one.bill.operator for one in state.instant.pending)
        for operator, odu in state.instant.odus.items():
            behind.append((name, operator, max(state.closed_slot - odu.counted_slot, 0)))
            pending.append((name, operator, waiting[operator]))
            probation.append((name, operator, state.closed_slot < odu.probation_clock))
    for name, about, rows in (
        ("weights_age_slots", "From its last counted slot to the region's clock.", behind),
        ("pending_slots", "Served, and neither paid nor refused yet.", pending),
        ("on_probation", "1 while a wrong choice leaves its service unpaid.", probation),
    ):
        yield _gauge(name, about, "chain operator", rows)


_OPERATOR_GAUGES: tuple[tuple[str, str, Callable[[OperatorShare], float | None]], ...] = (
    ("share_ratio", "Its part of the pool.", lambda o: o.share_ppm / WHOLE_PPM),
    ("airtime_ratio", "Its users' part of all spectrum.", lambda o: o.airtime_ppm / WHOLE_PPM),
    ("gain_ratio", "Its users' gain over going alone.", lambda o: o.gain),
)
_CHANNEL_GAUGES: tuple[tuple[str, str, Callable[[ChannelShare], float]], ...] = (
    ("pair_airtime_ratio", "The home's part of the channel.", lambda c: c.airtime_ppm / WHOLE_PPM),
    ("pair_held_back", "1 if it is served only where nobody else waits.", lambda c: c.is_held_back),
    ("pair_closed", "1 if either side's terms rule it out.", lambda c: c.is_closed),
    ("pair_disputed", "1 while their counts differ.", lambda c: c.disputed_until_slot is not None),
)


def _of_fairness(node: Host) -> Iterator[Metric]:
    regions = [service.pooling.fairness() for service in node.services.values()]
    for name, about, read in _OPERATOR_GAUGES:
        rows = ((r.region, one.name, read(one)) for r in regions for one in r.operators)
        yield _gauge(name, about, "chain operator", (row for row in rows if row[-1] is not None))
    for name, about, of in _CHANNEL_GAUGES:
        pairs = ((r.region, c.operator, c.home, of(c)) for r in regions for c in r.channels)
        yield _gauge(name, about, "chain operator home", pairs)


def _of_settlement(node: Host) -> Iterator[Metric]:
    anchored = node.global_view.anchored
    waiting = (
        (name, max(service.chain.state.progress.slots - anchored[name].slots, 0))
        for name, service in node.services.items()
        if name in anchored
    )
    yield _gauge(
        "unsettled_slots", "Slots that the global chain has yet to bill.", "chain", waiting
    )


_GROUPS = (
    _of_process,
    _of_disk,
    _of_chains,
    _of_regions,
    _of_instant_mode,
    _of_fairness,
    _of_settlement,
)


def _of_operator(node: Node, answered: Container[int], chains: Container[str]) -> Iterator[Metric]:
    """What only the main process knows."""
    network = node.genesis.network_id.hex()[:16]
    info = [(node.name, VERSION, network, 1)]
    yield _gauge("node_info", "Always 1.", "node version network", info)
    up = ((peer, node.mesh.is_up(peer)) for peer in node.mesh.peers)
    yield _gauge("peer_up", "1 if the link to the peer is up.", "peer", up)
    terms = TermsInForce.of(node.global_chain.height, node.global_chain.state)
    used = ((p.server, p.home, max(p.owed, 0) / p.limit) for p in terms.pairs if p.limit)
    about = "What the home owes the operator, over the most that their terms allow."
    yield _gauge("credit_used_ratio", about, "operator home", used)
    workers = ((str(n), n in answered) for n in range(1, node.config.workers.count + 1))
    yield _gauge("worker_up", "1 if the worker answers.", "worker", workers)
    ends = [(node.certificate.validity.ends.timestamp(),)] if node.certificate else []
    about = "When the API's TLS certificate expires, in Unix time."
    yield _gauge("certificate_expiry_timestamp_seconds", about, "", ends)
    yield _gauge("ready", _READY, "chain", ((name, 0) for name in node.regions.causes(chains)))


def _families(metrics: Iterable[Metric]) -> Iterator[Family]:
    for one in metrics:
        samples = [(sample.name, sample.labels, sample.value) for sample in one.samples]
        yield Family(one.name, one.documentation, one.type, samples)


def collect(host: Host) -> Iterator[Family]:
    """Those of one process."""
    for group in _GROUPS:
        yield from _families(group(host))
    yield from _families(ProcessCollector(registry=None).collect())


class _Collected(Collector):
    def __init__(self, families: list[Family]) -> None:
        self._families = families

    def collect(self) -> Iterator[Metric]:
        for one in self._families:
            metric = Metric(one.name, one.about, one.kind)
            for sample in one.samples:
                metric.add_sample(*sample)
            yield metric


def scrape(node: Node, by_worker: dict[int, list[Family]]) -> bytes:
    heights = (one for told in by_worker.values() for one in told if one.name == "bcpfs_height")
    chains = {labels["chain"] for one in heights for _, labels, _ in one.samples}
    own = [*_families(_of_operator(node, by_worker, chains)), *by_worker[MAIN]]
    families = merged({**by_worker, MAIN: own})
    if node.certificate and node.certificate.flaw:
        (ready,) = (one.samples for one in families if one.name == "bcpfs_ready")
        ready[:] = [(name, labels, 0) for name, labels, _ in ready]
    registry = CollectorRegistry()
    registry.register(_Collected(families))
    return generate_latest(registry)
