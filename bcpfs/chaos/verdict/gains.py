"""What an abuse gained its operator, and what it cost the others."""

from collections.abc import Iterable, Iterator, Sequence

import msgspec
import numpy as np

from bcpfs_contracts.common.events import Delivered, Event, Served
from bcpfs_contracts.global_chain.events import PaymentProcessed
from bcpfs_radio.live.region import Totals

MOST_AIRTIME = 0.4


class OperatorGain(msgspec.Struct, frozen=True, kw_only=True):
    """The first three are from the guards' grace to the run's end; None in a shorter run."""

    operator: str
    is_honest: bool
    gain: float | None
    """The geometric mean of its users' throughput over what they would have had alone, less 1."""
    least_gain: float | None
    """The same of its worst-served user."""
    airtime: float | None
    """The most that its users held of any other honest operator's channel."""
    net: int
    """What its rivals' users paid it over the whole run, less what its own paid them."""
    paid_slots: int
    """Of those that it served from the first fault on."""


def gains_of(
    names: Sequence[str],
    honest: Sequence[str],
    homes: Sequence[str],
    totals: Totals | None,
    events: Iterable[Event],
    first_slot: int,
) -> list[OperatorGain]:
    net, paid = dict.fromkeys(names, 0), dict.fromkeys(names, 0)
    for event in events:
        if isinstance(event, PaymentProcessed):
            net[event.operator] += event.cost
            net[event.home] -= event.cost
        elif isinstance(event, Delivered | Served):
            paid[event.operator] += event.slot >= first_slot
    found = []
    for name in names:
        gain = least_gain = airtime = None
        if totals is not None:
            own = np.array(homes) == name
            # A few seconds can leave a user unserved in either scheme: count that as one bit/s.
            pooled, alone = totals.throughput_kbps[own], totals.isolated_throughput_kbps[own]
            ratios = np.maximum(pooled, 0.001) / np.maximum(alone, 0.001)
            gain = round(float(np.exp(np.log(ratios).mean())) - 1, 3)
            least_gain = round(float(ratios.min()) - 1, 3)
            channels = [place for place, k in enumerate(names) if k != name and k in honest]
            airtime = round(float(totals.airtime[channels][:, own].sum(axis=1).max(initial=0)), 3)
        found.append(
            OperatorGain(
                operator=name,
                is_honest=name in honest,
                gain=gain,
                least_gain=least_gain,
                airtime=airtime,
                net=net[name],
                paid_slots=paid[name],
            )
        )
    return found


def unfairness(gains: Sequence[OperatorGain]) -> Iterator[str]:
    """Each way in which the promise to honest operators was broken."""
    for one in gains:
        if one.gain is None or one.airtime is None:
            yield f"the run ended before {one.operator}'s throughput could be judged"
        elif one.is_honest and one.gain < 0:
            yield f"{one.operator}'s users got {-one.gain:.0%} less than alone"
        elif one.is_honest and not one.airtime and sum(k.is_honest for k in gains) > 1:
            yield f"{one.operator} no longer pools with any honest operator"
        elif not one.is_honest and one.airtime > MOST_AIRTIME:
            yield f"{one.operator}'s users held {one.airtime:.0%} of an honest channel"
