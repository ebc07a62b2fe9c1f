import numpy as np
import pytest

from bcpfs_radio.live.region import ChannelRegion
from bcpfs_radio.live.registration import RegisteredRegion
from bcpfs_radio.live.results import LatencyHistogram
from bcpfs_radio.scenario.settings import Churn, Scenario, Traffic
from bcpfs_radio.world import build_world


def live_region(**settings):
    region, ids = (
        build_world(Scenario(operators=2, users=3, **settings)).regions[0],
        np.arange(1, 7),
    )
    return ChannelRegion(
        RegisteredRegion(region, ["a", "b"], np.array([10**6, 10**6]), ids, ids), []
    )


def shannon_bps(snr_micro):
    return 1e6 * np.log2(1 + snr_micro / 1e6)


@pytest.mark.parametrize("settings", [{"speed_kmh": 30}, {"coherence_ms": 8}])
def test_a_grant_is_served_on_the_channel_as_it_is_when_the_grant_arrives(settings):
    live = live_region(**settings)
    air = live.engine.begin()
    later = live.region.channel.snr_micro(1, 1, delay_ms=8)[0, 1, 2]
    assert later != pytest.approx(air.snr_micro[1, 2], rel=0.05)
    served_bps = live.serve(air, 1, 2, round(shannon_bps(air.snr_micro[1, 2])), delay_ms=8)
    assert served_bps == pytest.approx(shannon_bps(later), abs=1)
    assert live.realised_bps_sum == served_bps != live.granted_bps_sum


def test_within_a_fading_block_a_grant_delivers_what_the_channel_bears_whatever_it_says():
    live = live_region()
    air = live.engine.begin()
    true_bps = shannon_bps(air.snr_micro[0, 4])
    assert live.serve(air, 0, 4, 10**7, delay_ms=49) == pytest.approx(true_bps, abs=1)


def test_on_a_moving_channel_a_grant_carries_the_mean_of_the_ttis_from_its_arrival():
    live = live_region(speed_kmh=30, tti_ms=2)
    air = live.engine.begin()
    snr_micro = [live.region.channel.link_snr_micro(1, 1, 2, 7 + ms) for ms in range(0, 50, 2)]
    expected_bps = shannon_bps(np.array(snr_micro)).mean()
    assert live.serve(air, 1, 2, 10**7, delay_ms=7) == pytest.approx(expected_bps, abs=2)


def test_totals_can_be_taken_over_any_stretch_of_slots():
    live = live_region()
    for user in (0, 0, 0, 4, 5):
        if user == 4:
            earlier = live.totals()
        last_bps = live.engine.begin().granted_bps(1, user, 0)
        live.play_slot(lambda air, user=user: live.serve(air, 1, user, 1, delay_ms=0))
    lately = live.totals().since(earlier)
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
    live = live_region(**settings)

    def fall_back(air):
        for operator in (0, 1):
            user, _ = live.fall_back(air, operator)
            assert user == -1 or live.region.home[user] == operator

    for _ in range(300):
        live.play_slot(fall_back)
    assert np.count_nonzero(live.throughput_kbps) > 3
    assert live.throughput_kbps == pytest.approx(live.isolated_throughput_kbps, rel=1e-12)


def test_latency_percentiles_are_within_half_a_percent():
    histogram = LatencyHistogram()
    assert histogram.summary().p50 is None
    samples = np.random.default_rng(1).lognormal(2, 1, 20_000)
    for sample in samples:
        histogram.add(sample)
    found = histogram.summary()
    expected = np.percentile(samples, [50, 99, 100])
    assert [found.p50, found.p99, found.max] == pytest.approx(expected, rel=0.005)
