import numpy as np
import pytest

from bcpfs_contracts.edge_chain.instant.commitment import backlog_bps
from bcpfs_node.client.scheduling.inputs import CsiIntake


@pytest.mark.parametrize(("ttis", "slot_ms"), [(50, 50), (4096, 1), (1, 1000), (7, 30), (1, 2000)])
def test_a_queue_gets_the_contracts_rate_on_both_sides_of_the_clip(ttis, slot_ms):
    edge = (2**32 - 1) * slot_ms // (1000 * ttis)
    for bits in 0, 1, edge, edge + 1, 2**32, 2**62:
        queues = np.array([3, bits])
        found = CsiIntake(ttis, slot_ms).backlogs_bps(queues, (2,))
        assert found.tolist() == backlog_bps(queues, ttis, slot_ms).tolist()


@pytest.mark.parametrize("dtype", [np.int8, np.uint16, np.int32, np.uint32, np.int64, np.uint64])
def test_rates_of_any_integer_type_are_clipped_to_what_a_subband_carries(dtype):
    intake, room, most = CsiIntake(1, 1), np.zeros((1, 2), np.uint32), np.iinfo(dtype).max
    intake.highest_bps = 40_000
    intake.copy_rates(np.array([[5, most]], dtype), room)
    assert room.tolist() == [[5, min(most, 40_000)]]
