"""The bounds that every state and every event keeps.

That a block's result can be computed shows that each integer fits its encoding. Each collection
holds at most `SMALL` items, unless `bounds` names it.
"""

from bcpfs_contracts.common import directives, limits
from bcpfs_contracts.common import transactions as tx
from bcpfs_contracts.common.events import EpochClosed
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_contracts.common.limits import MAX_PENDING
from bcpfs_contracts.edge_chain import scheduling, service
from bcpfs_contracts.global_chain import governance, policy
from bcpfs_contracts.global_chain.accounts import PAGES
from bcpfs_ledger.blocks import MAX_BLOCK_TRANSACTIONS, MAX_TRANSACTION_BYTES
from bcpfs_ledger.encoding import encode

SMALL = 64
"""Twice the operators that a network can have: those who have left stay listed."""
_CALLS = MAX_BLOCK_TRANSACTIONS * tx.MAX_CALLS
_COLLECTIONS = (tuple, list, dict, frozenset)


def bounds(net):
    """By record and field. `[]` stands for the collections inside that one."""
    operators, rules = len(net.state.config.operators), net.genesis.rules
    users, window_slots = limits.MAX_USERS, 3 * rules.max_age_slots
    lines = limits.MAX_SERVED_USERS + service.OPEN_GRANTS_KEPT * operators
    return {
        "Registry.users": users,
        "RegionConfig.suspended": 2 * users,
        **dict.fromkeys(
            (
                f"{record}.{field}"
                for record in ("RegionConfig", "RegionParameters", "Policy")
                for field in ("weights", "minimum_rates")
            ),
            policy.MAX_WEIGHTS,
        ),
        "RegionConfig.closed": operators**2,
        "RegionParameters.closed": operators**2,
        "EpochRecord.blocks": 4 * rules.epoch_slots,
        "EpochRecord.blocks[][]": lines,
        "Epoch.lines": limits.MAX_SERVED_USERS,
        "InstantState.weights": MAX_PENDING * (operators + 1) + 1,
        "InstantState.pending": MAX_PENDING * operators,
        "InstantState.held": operators * (MAX_PENDING * (operators + 2) + MAX_BLOCK_TRANSACTIONS),
        "PendingSlot.unopened": 16 * operators,
        "Weights.samples[]": MAX_PENDING * 16 * operators,
        "Served.users": limits.MAX_SERVED_USERS,
        "EpochClosed.service": lines,
        "EpochClosed.airtime": limits.MAX_SERVED_USERS,
        "EpochClosed.users": _CALLS + directives.MAX_ORDERS,
        "FairnessState.counted[]": window_slots,
        "FairnessState.claims": window_slots * operators**2,
        "FairnessState.counts": window_slots * operators**2,
        "FairnessState.believed[]": users,
        "Statement.bits": tx.MAX_RECEIVED,
        "Participant.users": service.MAX_EPOCH_DELIVERIES,
        "Accounts.pages": PAGES,
        "NetworkConfig.proposals": governance.MAX_OPEN_PROPOSALS * operators,
        "RegionProgress.held": 4 * users,
        "Directive.orders": directives.MAX_ORDERS,
    }


def _fields(value):
    return getattr(value, "__struct_fields__", ()) or getattr(value, "__dataclass_fields__", ())


def _is_flat(value):
    parts = value if isinstance(value, tuple) else [getattr(value, f) for f in _fields(value)]
    return len(parts) <= SMALL and not any(
        isinstance(part, _COLLECTIONS) or _fields(part) for part in parts
    )


def _walk(value, where, table):
    if isinstance(value, bytes | str):
        assert len(value) <= MAX_TRANSACTION_BYTES, f"{where} is {len(value)} long"
    if isinstance(value, _COLLECTIONS):
        assert len(value) <= table.get(where, SMALL), f"{where} holds {len(value)} items"
        items = list(value.values() if isinstance(value, dict) else value)
        # Many like records without collections in them need no look each.
        for item in () if len(items) > SMALL and _is_flat(items[0]) else items:
            _walk(item, f"{where}[]", table)
    for field in _fields(value):
        _walk(getattr(value, field), f"{type(value).__name__}.{field}", table)


def check(net, chain, events):
    state, table = net.tip(chain).state, bounds(net)
    _walk(state, "", table)
    for event in events:
        if isinstance(event, EpochClosed | directives.Directive):
            assert len(encode(event)) < MAX_TRANSACTION_BYTES - 16_384, "too large to be relayed"
    for event in events[:SMALL] + events[-SMALL:]:
        _walk(event, "", table)
    if chain != GLOBAL:
        # NumPy wraps round where Python would raise.
        throughput, remainder, gathered = state.averages
        assert (throughput >= 0).all() and (throughput < 1 << 62).all() and (remainder >= 0).all()
        assert (gathered >= 0).all() and (gathered <= scheduling.FULLY_GATHERED).all()


def check_stored(net):
    for tip in net.tips.values():
        assert type(tip.state).restore(tip.state.dump()).hash == tip.state.hash
    carried = net.edge().registry
    fresh = type(carried)(carried.users, carried.next_id)
    assert (list(carried.homes), carried.runs) == (list(fresh.homes), fresh.runs)
    assert (carried.home_of == fresh.home_of).all()
    net.assert_conserved()
