import numpy as np
import pytest

from bcpfs_radio.live.cell import Cell
from bcpfs_radio.live.latency import LatencyHistogram
from bcpfs_radio.scenario.settings import Churn, Scenario, Traffic
from bcpfs_radio.world import build_world


def cell_of(**settings):
    region = build_world(Scenario(operators=2, users=3, **settings)).regions[0]
    return Cell(region, np.array([10**6, 10**6]))


def shannon_bps(snr_micro):
    return 1e6 * np.log2(1 + snr_micro / 1e6)


@pytest.mark.parametrize("settings", [{"speed_kmh": 30}, {"coherence_ms": 8}])
def test_a_grant_is_served_on_the_channel_as_it_is_when_the_grant_arrives(settings):
    cell = cell_of(**settings)
    air = cell.begin()
    later = cell.region.channel.snr_micro(1, 1, delay_ms=8)[0, 1, 2]
    assert later != pytest.approx(air.snr_micro[1, 2], rel=0.05)
    served_bps = cell.serve(air, 1, 2, round(shannon_bps(air.snr_micro[1, 2])), delay_ms=8)
    assert served_bps == cell.delivered_bps_sum[2] == pytest.approx(shannon_bps(later), abs=1)
    assert cell.realised_bps_sum == served_bps != cell.granted_bps_sum


def test_within_a_fading_block_a_grant_delivers_what_the_channel_bears_whatever_it_says():
    cell = cell_of()
    air = cell.begin()
    true_bps = shannon_bps(air.snr_micro[0, 4])
    assert cell.serve(air, 0, 4, 10**7, delay_ms=49) == pytest.approx(true_bps, abs=1)


def test_on_a_moving_channel_a_grant_carries_the_mean_of_the_ttis_from_its_arrival():
    cell = cell_of(speed_kmh=30, tti_ms=2)
    cell.schedule_alone(air := cell.begin())
    snr_micro = [cell.region.channel.link_snr_micro(1, 1, 2, 7 + ms) for ms in range(0, 50, 2)]
    expected_bps = shannon_bps(np.array(snr_micro)).mean()
    assert cell.serve(air, 1, 2, 10**7, delay_ms=7) == pytest.approx(expected_bps, abs=2)


def test_totals_can_be_taken_over_any_stretch_of_slots():
    cell = cell_of()
    for user in (0, 0, 0, 4, 5):
        if user == 4:
            earlier = cell.totals()
        cell.schedule_alone(air := cell.begin())
        last_bps = cell.serve(air, 1, user, 1, delay_ms=0)
    lately = cell.totals().since(earlier)
    assert lately.airtime[1] == pytest.approx([0, 0, 0, 0, 0.5, 0.5])
    assert lately.throughput_kbps[[0, 5]] == pytest.approx([0, last_bps / 2000])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"traffic": Traffic(model="bursty", direction="mixed"), "churn": Churn(stay_s=2, away_s=1)},
        {"tti_ms": 5, "subbands": 3, "csi_age_ms": 2, "speed_kmh": 30},
        {"tti_ms": 10, "traffic": Traffic(model="constant", direction="mixed", rate_kbps=30)},
    ],
)
def test_falling_back_in_every_slot_is_exactly_isolated_pf(settings):
    cell = cell_of(**settings)
    for _ in range(300):
        cell.schedule_alone(cell.begin())
        for operator in (0, 1):
            user, _ = cell.fall_back(operator)
            assert user == -1 or cell.region.home[user] == operator
    assert np.count_nonzero(cell.delivered_bps_sum) > 3
    assert cell.delivered_bps_sum == pytest.approx(cell.isolated_bps_sum, rel=1e-12)


def test_latency_percentiles_are_within_half_a_percent():
    histogram = LatencyHistogram()
    assert histogram.summary().p50 is None
    samples = np.random.default_rng(1).lognormal(2, 1, 20_000)
    for sample in samples:
        histogram.add(sample)
    found = histogram.summary()
    expected = np.percentile(samples, [50, 99, 100])
    assert [found.p50, found.p99, found.max] == pytest.approx(expected, rel=0.005)
