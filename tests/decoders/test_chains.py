"""No transaction makes a contract raise, and no snapshot passes but the certified state."""

from contextlib import suppress

import msgpack
import pytest
from hypothesis import given
from msgspec.structs import replace

from bcpfs.cluster.founding import Blueprint, genesis_of
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_contracts.common.transactions import Batch, Body, Delivery, EdgeCall
from bcpfs_contracts.global_chain.calls import GlobalCall, Propose, TakeSeat
from bcpfs_contracts.origins import machine_of, origin
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.certificates import RESULT, Certificate
from bcpfs_ledger.encoding import decode, encode
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.keys import SigningKey
from bcpfs_ledger.machine import Snapshot, execute
from bcpfs_ledger.validators import in_order
from tests.decoders.fuzz import fewer, mutated, randoms, value_of
from tests.node.history import report

KEYS = {f"op{n}": SigningKey(bytes([n]) * 32) for n in range(1, 5)}
GENESIS = genesis_of(Blueprint(users=1, regions=2), KEYS, dict.fromkeys(KEYS, "127.0.0.1:1"))
ORIGINS = {chain: origin(GENESIS, chain) for chain in ("r1", GLOBAL)}
CALLS = {"r1": [EdgeCall] * 5, GLOBAL: [GlobalCall] * 4 + [Propose] * 4 + [TakeSeat]}


def block_of(height, bodies):
    """Checking signatures is the replica's business."""
    transactions = tuple(Transaction(signer, body, bytes(64)) for signer, body in bodies)
    return Block(height, bytes(32), transactions)


def hostile_bodies(chain, state, height, random):
    """Every operator makes the same calls, so that any motion among them is carried."""
    calls = [msgpack.packb(value_of(kind, random)) for kind in CALLS[chain]]
    calls.append(mutated(calls[0], random))
    for name in KEYS:
        yield name, encode(Batch(state.nonce_of(name) + 1, tuple(calls)))
    honest = replace(report(height, 4), delivered=(Delivery(height - 1, 100),))
    yield "op1", encode(honest)
    yield "op2", mutated(encode(honest), random)
    yield "op3", encode(replace(honest, values=random.randbytes(32), is_cqi=random.randbytes(4)))
    yield "op4", msgpack.packb(value_of(Body, random))


@pytest.mark.parametrize("chain", ORIGINS)
@fewer
@given(randoms)
def test_any_block_applies_and_leaves_a_state_that_a_snapshot_can_carry(chain, random):
    state = ORIGINS[chain].state
    for height in range(1, 4):
        block, before = block_of(height, hostile_bodies(chain, state, height, random)), state.dump()
        execution = execute(machine_of(chain), state, block)
        assert state.dump() == before
        assert (
            execute(machine_of(chain), machine_of(chain).restore(before), block).result
            == execution.result
        )
        state = execution.state
    assert machine_of(chain).restore(state.dump()).hash == state.hash


def snapshot_of(chain):
    tip = ORIGINS[chain]
    execution = execute(machine_of(chain), tip.state, block_of(1, [("op1", encode(report(1, 4)))]))
    payload, chain_id = encode(execution.result), tip.lineage.chain_id
    signatures = in_order({name: key.sign(chain_id, RESULT, payload) for name, key in KEYS.items()})
    return Snapshot.of(tip.advanced(execution.state, Certificate(execution.result, signatures)))


SNAPSHOTS = {chain: snapshot_of(chain) for chain in ORIGINS}


@pytest.mark.parametrize("chain", ORIGINS)
@fewer
@given(randoms)
def test_a_changed_snapshot_is_refused_or_gives_the_very_same_state(chain, random):
    honest = SNAPSHOTS[chain]
    changed = [mutated(encode(honest), random)]
    changed += [encode(replace(honest, state=mutated(honest.state, random))) for _ in range(4)]
    for data in changed:
        with suppress(InputError, VerificationError):
            tip = decode(data, Snapshot).verified(ORIGINS[chain].lineage, machine_of(chain))
            assert tip.state.dump() == honest.state
            assert tip.certificate.result == honest.certificate.result
