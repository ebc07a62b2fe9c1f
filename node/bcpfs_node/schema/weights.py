"""Instant mode's certified weights, spelt out for an O-DU that reads JSON."""

import numpy as np

from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.edge_chain.packing import ids_in
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import decode
from bcpfs_node.schema.core import View


class CertifiedWeights(View, frozen=True):
    """What each O-DU multiplies its rates by. Only `proof` is certified: the rest repeats it."""

    region: str
    height: int
    clock: int
    """The region's slot."""
    slots: dict[str, int]
    """Each operator's last counted slot. The weights serve it for a second or ten slots more."""
    user_ids: list[int]
    weights: list[int]
    homes: list[str]
    """Of each user."""
    held: dict[str, tuple[str, ...]]
    """By operator: the homes whose users it serves only if nobody else waits."""
    closed: dict[str, tuple[str, ...]]
    """By operator: the homes whose users it does not serve."""
    samples: dict[str, tuple[tuple[int, int], ...]]
    """By operator: each slot and TTI that it has yet to open."""
    pending: dict[str, int]
    """By operator: how many of its slots are neither paid nor refused yet."""
    oldest_pending: dict[str, int]
    """By operator: the lowest of those. The CSI of earlier slots will not be asked for."""
    proof: EventProof

    @classmethod
    def of(cls, region: str, proof: EventProof) -> "CertifiedWeights":
        event = decode(proof.event, Weights)
        return cls(
            region,
            proof.certificate.result.height,
            event.clock,
            event.slots,
            ids_in(event.users).tolist(),
            np.frombuffer(event.weights, "<u4").tolist(),
            [event.homes[index] for index in event.home_of],
            event.held,
            event.closed,
            event.samples,
            event.pending,
            event.oldest_pending,
            proof,
        )
