"""What ns-3 and `simulate` must agree on, checked on made-up TTIs that need no ns-3."""

import numpy as np
import pytest

from bcpfs import Ns3Scenario, Scenario, simulate
from bcpfs.lab.policy import PolicyFile
from bcpfs.lab.run import Run
from bcpfs.ns3.bridge import ARRIVAL, Tti
from bcpfs.ns3.rules import local_rule
from bcpfs.ns3.settings import RBGS

RECORDING = """
def weights(average_bps, queue_bits, homes):
    with open(__file__ + ".seen", "a") as file:
        print(*average_bps, file=file)
    return 1.0 * (homes == 0)
"""


def tti_of(number, backlog_bits=None):
    rates_bps = np.full((2, RBGS, 2), 10**6, np.uint32)
    return Tti(number, rates_bps, np.full((2, 2), 7, np.uint32), backlog_bits)


@pytest.mark.parametrize("mode", ["paper", "instant"])
async def test_a_policy_sees_the_same_averages_from_the_same_service(tmp_path, mode):
    for name in ("ours.py", "ns3.py"):
        (tmp_path / name).write_text(RECORDING)
    shared = {"mode": mode, "alpha_inverse": 40}
    scenario = Scenario(mean_snr=[[1, 1], [1, 1]], fading="none", slots=6, **shared)
    simulate(scenario, policy=tmp_path / "ours.py", jobs=1)
    cells = Ns3Scenario(operators=2, users=1, delay_ms=0, **shared)
    rule = local_rule(cells, PolicyFile(tmp_path / "ns3.py"))
    for slot in range(6):
        await rule.choose(tti_of(50 * slot))
        rule.end_slot(np.array([[50_000, 0], [50_000, 0]]), np.zeros(0, ARRIVAL))
    ours, theirs = (np.loadtxt(tmp_path / f"{name}.py.seen") for name in ("ours", "ns3"))
    assert ours == pytest.approx(theirs)
    # The user who is never served starts from a typical user's mean only where the chain's does.
    assert (ours[-1, 1] > 10**5) == (mode == "instant")
    assert ours[-1, 0] > ours[-1, 1]


@pytest.mark.parametrize(("delay_ms", "slots"), [(0, 2), (15, 2), (50, 2), (51, 3)])
def test_weights_miss_the_slot_in_which_their_reports_leave(delay_ms, slots):
    assert Ns3Scenario(delay_ms=delay_ms).lag_slots == slots
    assert Run(Scenario(mode="instant"), delay_ms=delay_ms).lag_slots == slots


async def test_no_odu_sees_what_another_takes_of_a_queue_in_the_same_tti(tmp_path):
    (tmp_path / "first.py").write_text(RECORDING)
    rule = local_rule(Ns3Scenario(operators=2, users=1), PolicyFile(tmp_path / "first.py"))
    choices = await rule.choose(tti_of(0, np.array([1000, 0])))
    assert (choices == 0).sum(axis=1).tolist() == [1, 1]
