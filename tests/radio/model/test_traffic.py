import numpy as np
import pytest

from bcpfs_radio.scenario.settings import Churn, Scenario, Traffic
from bcpfs_radio.world import build_world

HERE = np.array([True])


def region(users=1, churn=None, **traffic):
    scenario = Scenario(operators=1, users=users, traffic=Traffic(**traffic), churn=churn)
    return build_world(scenario).regions[0]


def arrive(buffers, bits):
    return buffers.arrive(HERE, np.array([bits]))[0]


def test_demand_is_the_same_in_any_pieces():
    busy = region(5, Churn(stay_s=1, away_s=1), model="bursty", rate_kbps=0.33)
    whole, demand = busy.demand().take(200), busy.demand()
    pieces = [demand.take(count) for count in (1, 150, 49)]
    assert (np.vstack([piece.bits for piece in pieces]) == whole.bits).all()
    assert (np.vstack([piece.present for piece in pieces]) == whole.present).all()


@pytest.mark.parametrize(("model", "sending"), [("constant", 1), ("bursty", 0.2)])
def test_traffic_has_its_mean_rate(model, sending):
    bits = region(100, model=model, rate_kbps=0.33).demand().take(10_000).bits
    assert bits.mean() / 50 == pytest.approx(0.33, rel=0.04)
    assert (bits > 0).mean() == pytest.approx(sending, rel=0.04)


def test_users_stay_and_are_away_for_their_mean_times():
    present = region(100, Churn(stay_s=3, away_s=1)).demand().take(10_000).present
    departures = (present[:-1] & ~present[1:]).sum()
    assert present.mean() == pytest.approx(0.75, abs=0.01)
    assert present.sum() * 0.05 / departures == pytest.approx(3, rel=0.06)


def test_a_downlink_queue_is_known_at_once_and_gives_no_more_than_it_holds():
    buffers = region(model="constant", buffer_bytes=100).buffers()
    assert arrive(buffers, 1000) == 16_000
    assert buffers.dropped_bits == 200
    assert [buffers.serve(0, 10_000) for _ in range(3)] == [10_000, 6000, 0]
    assert arrive(buffers, 0) == 0


def test_an_uplink_queue_is_known_only_through_requests_and_reports():
    buffers = region(model="constant", direction="uplink").buffers()
    assert arrive(buffers, 8000) == 0
    assert arrive(buffers, 0) > 10**9  # the request is heard, and names no size
    buffers.serve(0, 80_000)
    assert 80_000 <= arrive(buffers, 8000) < 86_000  # the report, rounded up; not the new data
    buffers.serve(0, 10**6)
    assert arrive(buffers, 0) == 0
