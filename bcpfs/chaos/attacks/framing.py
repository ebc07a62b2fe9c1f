"""A follower's ways to make an honest leader look like a censor to the other followers."""

import asyncio
from collections.abc import Sequence
from itertools import cycle

from bcpfs.chaos.attacks.base import Attack, Insider
from bcpfs.chaos.timeline import Misbehave
from bcpfs_contracts.common.transactions import Batch
from bcpfs_ledger.blocks import Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_node.production.packets import PeerMessage, Present, Submit


class FrameLeader(Attack):
    """Asks the witnesses to watch inputs that it keeps the leader from taking.

    Its calls come in pairs: one for the witnesses, and for the leader one that could displace it,
    with the next nonce or the same, or one too large for its allowance. Its reports go to the
    witnesses alone, just in time to miss their blocks.
    """

    def __init__(self, insider: Insider, order: Misbehave) -> None:
        super().__init__(insider, order)
        self._rivals = cycle([(1, 1), (0, 2), (1, 2), (0, 1_000_000)])
        """How far each one's nonce is ahead, and its size in bytes."""

    @property
    def _witnesses(self) -> list[str]:
        return [name for name in self.core.others if name != self.core.leader]

    def _batch(self, nonce: int, size_bytes: int) -> Submit:
        key = self.node.keyring.find(self.core.validators.keys[self.name])
        assert key is not None
        body = encode(Batch(nonce, (bytes(size_bytes),)))
        return Submit(Transaction.signed(self.core.chain_id, self.name, key, body))

    def act(self) -> None:
        if (leader := self.core.leader) is None or self.core.is_leader:
            return
        nonce, (ahead, size_bytes) = self.chain.state.nonce_of(self.name) + 1, next(self._rivals)
        rival = self._batch(nonce + ahead, size_bytes)
        self.count()
        self.tell([leader], rival)
        self.tell(self._witnesses, self._batch(nonce, 1))
        asyncio.get_running_loop().call_later(0.002, self.tell, [leader], rival)

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        if not isinstance(message, Submit) or self.core.is_leader:
            return [message]
        late_s = self.random.choice([0, 0.4, 0.9, 1]) * self.rules.deadline_ms / 1000
        for plea in (message, Present()):
            asyncio.get_running_loop().call_later(late_s, self.tell, self._witnesses, plea)
        return []
