"""An operator's gain over going alone, from its own reports and nobody else's.

What its users got is what it says that it delivered to them, and what it counted from its rivals.
What they would have got alone is PF over them, on samples of the CSI that it signed: every report
in the paper's mode, and in instant mode the TTIs that its rivals had it open.

A user whose queue has run short has had all that it wanted, so alone it asks for no more than it
got. Users are taken in classes of like signal or like demand, so that the samples needed do not
grow with their number. Demand is taken to be steady, which flatters going alone if it comes in
bursts. With no counts, or too few samples, there is no estimate.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bcpfs_contracts.arithmetic import rates
from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.common.events import Delivered, Event, RefusedError, Scheduled
from bcpfs_contracts.common.transactions import Report, ServiceReport
from bcpfs_contracts.edge_chain.packing import ids_in, places_among, widened
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.status_reporting import FULL_BUFFER_BYTES, read_report

Csi = NDArray[np.float32]
Floats = NDArray[np.float64]

_MOST_CLASSES, _SAMPLES_PER_CLASS, _MOST_SAMPLES = 20, 10, 1500
_MOST_RATES = 1 << 20
"""Samples times users, so that an estimate takes milliseconds."""
_SUBBANDS_TAKEN, _FEWEST_SLOTS, _STEPS = 4, 10, 100


@dataclass(slots=True)
class OwnWord:
    """What one report says of its operator's own users. The arrays have a place for each id."""

    ids: NDArray[np.uint32]
    is_short: Flags
    """Its queue held less than the channel could carry."""
    served_bits: Floats
    served_slots: int = 0
    counted_bits: dict[int, Floats] = field(default_factory=dict)
    """By slot."""
    rates_bps: list[Csi] = field(default_factory=list)
    """[samples, users]: what the whole band would have carried."""

    @property
    def size_bytes(self) -> int:
        return self.served_bits.nbytes * (2 + len(self.counted_bits)) + sum(
            csi.nbytes for csi in self.rates_bps
        )


def _spread(ids: NDArray[np.uint32], listed: Iterable[int], amounts: Iterable[float]) -> Floats:
    places = places_among(ids, np.fromiter(listed, np.int64))
    return np.bincount(places + 1, np.fromiter(amounts, float), len(ids) + 1)[1:].astype(float)


def own_word(
    operator: str, report: Report | ServiceReport, events: Iterable[Event], state: EdgeState
) -> OwnWord | None:
    """`events` are its block's grants and deliveries. Users and spectrum are taken as they are."""
    if (own := state.registry.homes.get(operator)) is None:
        return None
    ids = state.registry.ids[own]
    word = OwnWord(ids, np.zeros(len(ids), np.bool_), np.zeros(len(ids)))
    for count in report.counts:
        rivals = [one for one in count.received if one.operator != operator]
        users, bits = (one.user_id for one in rivals), (one.bits for one in rivals)
        word.counted_bits[count.slot] = _spread(ids, users, bits)
    if isinstance(report, Report):
        _read_csi(word, operator, report, own, state)
        _read_deliveries(word, operator, events, state)
    else:
        _read_service(word, report, state.config.rules.slot_ms)
    return word


def _read_csi(word: OwnWord, operator: str, report: Report, own: Flags, state: EdgeState) -> None:
    channel, rules = read_report(operator, report, state.registry), state.config.rules
    own_bps = rates.rate_bps(
        channel.values[own],
        None if channel.is_cqi is None else channel.is_cqi[own],
        model=rules.rate_model,
        profile=rules.profile,
        bandwidth_hz=np.array([state.config.offers[operator].bandwidth_hz]),
        cqi_table=rules.cqi_table,
        cqi_mapping=rules.mapping,
    )
    word.rates_bps.append(own_bps[None].astype(np.float32))
    if channel.backlog_bytes is not None:
        queued = channel.backlog_bytes[own]
        word.is_short = (queued != FULL_BUFFER_BYTES) & (8000 * queued < own_bps * rules.slot_ms)


def _read_deliveries(
    word: OwnWord, operator: str, events: Iterable[Event], state: EdgeState
) -> None:
    """A grant that is never confirmed is left out: what the O-DU did in its place is not known."""
    for event in events:
        if isinstance(event, Scheduled) and event.operator == operator:
            word.served_slots += event.user is None
        elif isinstance(event, Delivered) and event.operator == operator:
            word.served_slots += 1
            if event.home == operator and (user := state.registry.by_name.get(event.user)):
                word.served_bits += _spread(word.ids, [user.id], [event.delivered_bits])


def _read_service(word: OwnWord, report: ServiceReport, slot_ms: int) -> None:
    if (service := report.service) is None:
        # Nobody had data; or else it served its own users unreported, which is left out.
        word.served_slots = int(not report.active and bool(report.counts))
        return
    ids, choices = ids_in(service.users), service.ttis * service.subbands
    rates_bps = widened(service.rates_bps, choices, "rates_bps")
    columns = np.frombuffer(service.choices, "<u2")[rates_bps > 0]
    bits = np.bincount(columns, rates_bps[rates_bps > 0]) * slot_ms / (1000 * service.ttis)
    if service.delivered_bits:
        bits[bits > 0] = np.minimum(bits[bits > 0], np.frombuffer(service.delivered_bits, "<u8"))
    word.served_bits, word.served_slots = _spread(word.ids, ids[: len(bits)], bits), 1
    own = places_among(ids, word.ids)
    # Openings are of earlier slots. Those with as many columns as this one will do.
    for opening in report.openings if len(ids) else ():
        try:
            csi = widened(opening.rates_bps, service.subbands * len(ids), "")
        except RefusedError:
            continue
        csi = csi.reshape(service.subbands, -1)[:: -(-service.subbands // _SUBBANDS_TAKEN), own]
        word.rates_bps.append((csi * (own >= 0)).astype(np.float32) * service.subbands)
        if len(opening.backlog_bps) == 4 * len(ids):
            queued_bps = np.frombuffer(opening.backlog_bps, "<u4")[own]
            word.is_short |= queued_bps < word.rates_bps[-1].max(axis=0)


def alone_bps(rates_bps: Csi, wanted_bps: Floats) -> float:
    """All users' throughput under PF, from rates [samples, users]: Frank and Wolfe's method.

    `wanted_bps` is infinite for a full buffer.
    """
    means_bps = rates_bps.mean(axis=0, dtype=np.float64)
    is_served = (means_bps > 0) & (wanted_bps > 0)
    classes = []
    for is_kind in (is_served & np.isinf(wanted_bps), is_served & np.isfinite(wanted_bps)):
        if len(users := is_kind.nonzero()[0]):
            order = np.lexsort((means_bps[users], wanted_bps[users] / means_bps[users]))
            classes += np.array_split(users[order], min(len(users), _MOST_CLASSES))
    if not classes:
        return 0
    # Each rate is over its user's mean, so a class serves whichever of its users is at a peak.
    peaks = np.stack([(rates_bps[:, one] / means_bps[one]).max(axis=1) for one in classes], axis=1)
    wanted = np.array([(wanted_bps[one] / means_bps[one]).sum() for one in classes])
    sizes, rows = np.array([len(one) for one in classes]), np.arange(len(peaks))
    had = np.minimum(sizes / sizes.sum(), wanted)
    for step in range(_STEPS):
        weights = sizes / had * np.minimum(wanted / had, 1) ** 32
        chosen = (peaks * weights).argmax(axis=1)
        had += (np.bincount(chosen, peaks[rows, chosen], len(sizes)) / len(rows) - had) / (step + 2)
    return float(
        sum(
            got * means_bps[one].mean()
            if need == np.inf
            else wanted_bps[one].sum() * min(got / need, 1)
            for one, got, need in zip(classes, had, wanted, strict=True)
        )
    )


def estimated_gain(words: Sequence[OwnWord], slot_ms: int) -> float | None:
    """For the users of the last of these reports."""
    if not words:
        return None
    counted: dict[int, tuple[Floats, Ints]] = {}
    ids, slots, samples = words[-1].ids, sum(word.served_slots for word in words), []
    served_bits, is_short = np.zeros(len(ids)), np.zeros(len(ids), np.bool_)
    for word in words:
        places = places_among(word.ids, ids)
        served_bits += word.served_bits[places] * (places >= 0)
        is_short |= word.is_short[places] & (places >= 0)
        counted |= {slot: (bits, places) for slot, bits in word.counted_bits.items()}
        samples += [(row, places) for csi in word.rates_bps for row in csi]
    fewest = _SAMPLES_PER_CLASS * min(len(ids), _MOST_CLASSES)
    if min(slots, len(counted)) < _FEWEST_SLOTS or len(samples) < fewest:
        return None
    counted_bits = sum(bits[places] * (places >= 0) for bits, places in counted.values())
    got_bps = (served_bits / slots + counted_bits / len(counted)) * 1000 / slot_ms
    most = max(min(_MOST_SAMPLES, _MOST_RATES // len(ids)), fewest)
    taken = samples[:: max(len(samples) // most, 1)]
    rates_bps = np.array([row[places] * (places >= 0) for row, places in taken])
    alone = alone_bps(rates_bps, np.where(is_short, got_bps, np.inf))
    return float(got_bps.sum()) / alone - 1 if alone else None
