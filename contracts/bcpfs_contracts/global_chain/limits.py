"""The limits that no honest operator meets. `dispatch` and `governance` each have one more.

At protocol version 1 they hold only once they have been asked for.
"""

from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.global_chain.accounts import Account
from bcpfs_contracts.global_chain.calls import Motion
from bcpfs_contracts.global_chain.draft import Draft
from bcpfs_ledger.encoding import encode

MAX_FUNDED = 10**18
"""For one home, or one account: well inside 64 bits."""
SMALL_MOTION_BYTES = 4096
"""Up to this a motion is never refused, so that an operator can always propose a removal."""
MAX_PROPOSED_BYTES = 128 << 10
PROPOSED_BYTES_PER_MS = 1


def require_room_for_top_up(draft: Draft, account: Account, amount: int) -> None:
    most = max(draft.books.funded.get(account.home, 0), account.balance)
    if draft.config.is_limited and most + amount > MAX_FUNDED:
        raise RefusedError("limit", f"an operator's top-ups come to at most {MAX_FUNDED}")


def _counted_bytes(motion: Motion) -> int:
    size_bytes = len(encode(motion))
    return size_bytes if size_bytes > SMALL_MOTION_BYTES else 0


def require_room_for_motion(draft: Draft, proposer: str, motion: Motion) -> None:
    """Every node writes a motion three times, and again in each snapshot while it is open."""
    if not draft.config.is_limited or not _counted_bytes(motion):
        return
    own = (one.motion for one in draft.config.proposals.values() if one.proposer == proposer)
    if sum(map(_counted_bytes, own)) >= MAX_PROPOSED_BYTES:
        cause = f"{proposer}'s open proposals hold over {MAX_PROPOSED_BYTES} bytes: withdraw one"
        raise RefusedError("limit", cause)
    if draft.books.proposed_bytes.get(proposer, 0) >= MAX_PROPOSED_BYTES:
        cause = (
            f"{proposer} has proposed too much of late: the allowance grows as service is settled"
        )
        raise RefusedError("limit", cause)


def note_proposed(draft: Draft, proposer: str, motion: Motion) -> None:
    if draft.config.is_limited:
        _count(draft, proposer, _counted_bytes(motion))


def note_enacted(draft: Draft, proposer: str, motion: Motion) -> None:
    _count(draft, proposer, -_counted_bytes(motion))


def note_slots(draft: Draft, slots: int) -> None:
    """Settled slots are the only clock that this chain has."""
    passed_ms = -(-slots * draft.config.rules.slot_ms // len(draft.config.regions))
    for name in list(draft.books.proposed_bytes):
        _count(draft, name, -passed_ms * PROPOSED_BYTES_PER_MS)


def _count(draft: Draft, name: str, size_bytes: int) -> None:
    counts = draft.books.proposed_bytes
    if (count := counts.pop(name, 0) + size_bytes) > 0:
        counts[name] = count
