"""Where a grant's time goes inside its node."""

from time import monotonic

from bcpfs_consensus.messages import Ack, Endorse, Message

STAGES = ("sign", "order", "store", "commit", "execute", "certify")
"""
sign     check the report and sign it
order    until its block is here: the other reports, and the leader's checks
store    check the block, sync it and acknowledge it
commit   run the contracts, and wait for a quorum of acknowledgements
execute  sign the result, and send it
certify  wait for a quorum of results, and check them
"""


class StageTimer:
    """The moments at which the latest block passed from one stage to the next."""

    __slots__ = ("_committed_s", "_signed_s", "_stored_s", "arrived_s", "woken_s")

    def __init__(self) -> None:
        self.woken_s = 0.0
        """When the work now in hand began."""
        self.arrived_s = self._stored_s = self._committed_s = self._signed_s = 0.0

    def note_sent(self, message: Message) -> None:
        if type(message) is Ack:
            self._stored_s = monotonic()
        elif type(message) is Endorse:
            self._committed_s, self._signed_s = self.woken_s, monotonic()

    def add_to(self, totals_s: list[float], received_s: float, signed_s: float) -> None:
        """Share out the time since a report was received. A stage that was skipped gets none."""
        ends_s = (self.arrived_s, self._stored_s, self._committed_s, self._signed_s, monotonic())
        start_s = received_s
        for stage, end_s in enumerate((signed_s, *ends_s)):
            if end_s > start_s:
                totals_s[stage] += end_s - start_s
                start_s = end_s
