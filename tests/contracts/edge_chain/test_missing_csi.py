"""A measurement that is missing is not a measurement of zero."""

import numpy as np
import pytest

from bcpfs.cluster.founding import Blueprint, genesis_of
from bcpfs_contracts.common.events import Scheduled
from bcpfs_contracts.common.genesis import Rules
from bcpfs_contracts.common.transactions import Report
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import SigningKey


@pytest.mark.parametrize("rules", [Rules(), Rules(profile="solidity", rate_model="linear")])
def test_a_user_left_out_of_a_report_is_not_served_and_loses_nothing(rules):
    blueprint = Blueprint(operators=1, users=2, rules=rules)
    genesis = genesis_of(blueprint, {"op1": SigningKey(bytes(32))}, {"op1": "127.0.0.1:1"})
    state, served, averages = EdgeState.at_genesis(genesis, "r1"), [], []
    for slot, snr_by_id in enumerate([{1: 9000}, {2: 5000}, {2: 5000}, {1: 9900, 2: 5000}], 1):
        ids, values = np.array(list(snr_by_id), "<u4"), np.array(list(snr_by_id.values()), "<i8")
        body = encode(Report(slot, ids.tobytes(), values.tobytes()))
        state, events = EDGE_MACHINE.apply(
            state, Block(slot, bytes(32), (Transaction("op1", body, bytes(64)),))
        )
        served += [event.user for event in events if isinstance(event, Scheduled)]
        averages.append(int(state.averages.throughput[0]))
    assert served == ["ue-1", "ue-2", "ue-2", "ue-1"]
    assert averages[0] == averages[1] == averages[2] > 0
