"""Steering's report and certified figures in seconds and users, and how they are packed."""

from math import ceil, inf
from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike, NDArray

from bcpfs_contracts.common import limits
from bcpfs_contracts.common.events import Crowds, RefusedError
from bcpfs_contracts.common.genesis import Rules
from bcpfs_contracts.common.transactions import Exchange, Reported, SteeringReport, UserBits
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.steering.reports import CROWD_UNITS, cell_ids
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import MAX_COUNT, Count, Name, decode
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.validators import MAX_OPERATORS
from bcpfs_node.schema.core import Input, Slot, View

_MAX_CROWD = 1000

Seconds = Annotated[float, Meta(ge=0, le=1e9)]


class CellCrowd(Input, frozen=True, gc=False):
    id: Count
    """The operator's own, such as the NR cell identity that handsets hear."""
    crowd: Annotated[float, Meta(ge=0, le=_MAX_CROWD)]
    """The mean number of users with data, guests included."""


class HostedUse(Input, frozen=True):
    """What one home's users took of this operator's cells."""

    airtime_s: Seconds
    """Summed over cells. One second is all of the operator's spectrum in one cell for that long."""
    bits: Reported


class ReceivedUse(Input, frozen=True):
    """What this operator's users got on one host's cells."""

    bits: Reported
    waited_s: Seconds
    """The time for which they had data there, summed over users."""
    due_s: Seconds
    """The sum of each one's bits × (1 + its cell's crowd) / the rate that it had measured."""


class SteeringRequest(Input, frozen=True):
    """All since the operator's last report. Name the operator itself too, for its own cells."""

    slot: Slot
    cells: Annotated[list[CellCrowd], Meta(max_length=limits.MAX_CELLS)]
    """All that it has now: a cell comes by being listed, and goes by being left out."""
    hosted: Annotated[dict[Name, HostedUse], Meta(max_length=MAX_OPERATORS)] = {}  # noqa: RUF012
    """By home."""
    received: Annotated[dict[Name, ReceivedUse], Meta(max_length=MAX_OPERATORS)] = {}  # noqa: RUF012
    """By host."""
    users: Annotated[dict[Name, Reported], Meta(max_length=limits.MAX_BILLED_USERS)] = {}  # noqa: RUF012
    """Some of its own users to bill, with each one's bits since it was last billed."""

    def packed(self, operator: str, state: EdgeState) -> SteeringReport:
        config, exchanges, users = state.config, {}, []
        for name in self.hosted | self.received:
            if name not in config.offers:
                raise RefusedError("unknown", f"{name} holds no spectrum in {config.region}")
            gave = self.hosted.get(name, HostedUse(0, 0))
            got = self.received.get(name, ReceivedUse(0, 0, 0))
            figures = (gave.airtime_s, gave.bits, got.bits, got.waited_s, got.due_s)
            exchanges[name] = exchange_of(config.rules.slot_ms, *figures)
        for name, bits in self.users.items():
            user = state.registry.by_name.get(name)
            if user is None or user.home != operator:
                raise RefusedError("unknown", f"{operator} has no user {name}")
            users.append(UserBits(user.id, bits))
        cells = packed_cells([one.id for one in self.cells], [one.crowd for one in self.cells])
        return SteeringReport(self.slot, *cells, exchanges, tuple(users))


def amounts(name: str, values: ArrayLike) -> NDArray[np.float64]:
    array = np.asarray(values, np.float64)
    if array.size and not (array.min() >= 0 and array.max() < inf):
        raise InputError(f"{name} must be finite, and not negative")
    return array


def whole_numbers(name: str, values: ArrayLike) -> NDArray[np.int64]:
    array = np.asarray(values)
    is_whole = array.dtype.kind in "iu"
    if array.size and not (is_whole and 0 <= array.min() <= array.max() <= MAX_COUNT):
        raise InputError(f"{name} is a whole number from 0 to {MAX_COUNT}")
    return array.astype(np.int64)


def exchange_of(
    slot_ms: int, airtime_s: float, gave_bits: float, got_bits: float, waited_s: float, due_s: float
) -> Exchange:
    airtime_ppm = airtime_s * 1000 * limits.WHOLE_PPM / slot_ms
    # A wait is rounded up, since no more airtime is billed than it covers.
    waited_ms = ceil(min(waited_s * 1000 - 1e-6, limits.MAX_REPORTED))
    figures = (airtime_ppm, gave_bits, got_bits, waited_ms, due_s * 1000)
    return Exchange(*(round(min(figure, limits.MAX_REPORTED)) for figure in figures))


def packed_cells(ids: ArrayLike, crowds: ArrayLike) -> tuple[bytes, bytes]:
    """Ids in ascending order and in the fewest bytes that hold them all, and their crowds."""
    listed, means = whole_numbers("a cell's id", ids), amounts("a crowd", crowds)
    if len(listed) > limits.MAX_CELLS:
        raise InputError(f"an operator has at most {limits.MAX_CELLS} cells in a region")
    if listed.shape != means.shape:
        raise InputError("give one crowd for each cell")
    order, highest = listed.argsort(), int(listed.max(initial=0))
    width = 2 if highest < 1 << 16 else 4 if highest < 1 << 32 else 8
    units = np.rint(np.minimum(means, _MAX_CROWD) * CROWD_UNITS)
    return listed[order].astype(f"<u{width}").tobytes(), units[order].astype("<u2").tobytes()


class CertifiedCrowds(View, frozen=True):
    """What each home places its users by. Only `proof` is certified: the rest repeats it."""

    region: str
    height: int
    clock: int
    """The region's slot. A controller that is behind it goes on from there."""
    slots: dict[str, int]
    """Each operator's last."""
    valid_s: float
    """With no newer figures for this long, a controller brings its users home."""
    cells: dict[str, list[CellCrowd]]
    """By host, with crowds averaged over ten seconds."""
    debts_s: dict[str, dict[str, float]]
    """By host and home: what the home owes, in seconds of the host's whole network."""
    tolls: dict[str, dict[str, float]]
    """By host and home. A pair that is not listed does not pool."""
    closed: dict[str, tuple[str, ...]]
    """By host: the homes whose users it does not admit."""
    weights: dict[int, float]
    """By user id, where it is not 1. A user with 0 is past its credit limit, and stays at home."""
    proof: EventProof

    @classmethod
    def of(cls, region: str, rules: Rules, proof: EventProof) -> "CertifiedCrowds":
        event, cells = decode(proof.event, Crowds), {}
        for host, packed in event.crowds.items():
            crowds = (np.frombuffer(packed, "<u2") / CROWD_UNITS).tolist()
            ids = cell_ids(event.cells[host], len(crowds)).tolist()
            cells[host] = list(map(CellCrowd, ids, crowds))
        users = np.frombuffer(event.users, "<u4").tolist()
        weights = (np.frombuffer(event.weights, "<u2") / limits.NORMAL_WEIGHT).tolist()
        return cls(
            region,
            proof.certificate.result.height,
            event.clock,
            event.slots,
            rules.max_age_slots * rules.slot_ms / 1000,
            cells,
            _from_thousandths(event.debts),
            _from_thousandths(event.tolls),
            event.closed,
            dict(zip(users, weights, strict=True)),
            proof,
        )


def _from_thousandths(pairs: dict[str, dict[str, int]]) -> dict[str, dict[str, float]]:
    return {host: {k: value / 1000 for k, value in row.items()} for host, row in pairs.items()}
