"""Pooling in the paper's mode: each O-DU reports CSI, and serves the grant that comes back."""

from collections.abc import Callable

import numpy as np

from bcpfs.lab.stepped.air import Air, by_user, whole_bits
from bcpfs.lab.stepped.chain import LocalChain
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common.events import Scheduled
from bcpfs_contracts.common.transactions import Delivery, HomeCount, Received, Report
from bcpfs_node.client import pack_csi
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.traffic import Buffers

GrantsWriter = Callable[[int, Ints, Ints, Ints, Ints], None]
"""Takes a slot, its SNRs, and the certified users, rates and averages: a line of `--grants`."""


class PaperPool:
    pooled_fraction = 1.0  # A grant is used however late it is.

    def __init__(self, chain: LocalChain, write: GrantsWriter | None = None) -> None:
        self.chain, self._write = chain, write
        self._operators = list(chain.state.config.offers)
        self._served: dict[str, tuple[int, int]] = {}
        """In the last slot, by operator: a user's place, and its bits."""

    def play(self, air: Air, buffers: Buffers) -> Floats:
        self.chain.apply(self._reports(air, buffers))
        grants = [event for event in self.chain.events if isinstance(event, Scheduled)]
        selected = np.array([grant.user_id - 1 for grant in grants])
        if self._write:
            rates_bps = np.array([grant.rate_bps for grant in grants])
            averages = self.chain.state.averages.throughput
            self._write(air.slot, air.reported_snr_micro, selected, rates_bps, averages)
        bits = air.serve_grants(selected, buffers)
        served = zip(self._operators, selected.tolist(), whole_bits(bits).tolist(), strict=True)
        self._served = {name: (user, amount) for name, user, amount in served if user >= 0}
        return by_user(selected, bits, len(air.present))

    def _reports(self, air: Air, buffers: Buffers) -> dict[str, Report]:
        users, reports = np.flatnonzero(air.present), {}
        backlog_bytes = None if buffers.full else buffers.backlog_bytes[users]
        for name, snr_micro in zip(self._operators, air.reported_snr_micro, strict=True):
            csi = pack_csi(users + 1, snr_micro[users], backlog_bytes=backlog_bytes)
            served = self._served.get(name)
            reports[name] = Report(
                air.slot,
                csi.users,
                csi.values,
                backlog_bytes=csi.backlog_bytes,
                delivered=(Delivery(air.slot - 1, served[1]),) if served else (),
                counts=self._counts(name, air.slot - 1),
            )
        return reports

    def _counts(self, home: str, slot: int) -> tuple[HomeCount, ...]:
        state = self.chain.state
        if not (slot and state.config.rules.is_by_operators):
            return ()
        received = (
            Received(server, user + 1, bits)
            for server, (user, bits) in self._served.items()
            if server != home == state.registry.users[user].home and bits
        )
        return (HomeCount(slot, tuple(received)),)
