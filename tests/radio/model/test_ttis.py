import numpy as np
import pytest

from bcpfs_contracts.arithmetic.rates import rate_bps
from bcpfs_contracts.edge_chain.choice import Ranking, choose
from bcpfs_contracts.edge_chain.instant.commitment import backlog_bps
from bcpfs_ledger.errors import InputError
from bcpfs_radio.model.references import TtiPf, weights_by_operator
from bcpfs_radio.model.ttis import play_slot, reported_snr_micro, slot_rates
from bcpfs_radio.scenario.settings import Churn, Scenario, Traffic
from bcpfs_radio.world import build_world


def region_of(**settings):
    return build_world(Scenario(**{"mode": "instant", **settings})).regions[0]


def rates_of(region, slot, delay_ms=0):
    bandwidth_hz = np.full(len(region.channel.mean_snr), 10**6)
    return slot_rates(region.channel, region.scenario, bandwidth_hz, slot, delay_ms)


def bits_of(make, region, slots, weights=1.0):
    scheduler = make(region.scenario, region.home, len(region.channel.mean_snr))
    buffers, arrivals, total = region.buffers(), region.demand().take(slots), 0
    for slot, present in enumerate(arrivals.present):
        buffers.arrive(present, arrivals.bits[slot])
        scheduler, bits = scheduler.play(rates_of(region, slot + 1), present, buffers, weights)
        total += bits
    return total


@pytest.mark.parametrize("model", ["shannon", "linear", "cqi"])
@pytest.mark.parametrize("fading", [{"speed_kmh": 3}, {"speed_kmh": 120}, {"coherence_ms": 7}])
def test_a_tti_has_the_channel_and_the_rates_that_the_contracts_would_give(model, fading):
    region = region_of(rate_model=model, **fading)
    snr_micro = region.channel.snr_micro(9, 1, delay_ms=23)[0]
    exact = rate_bps(
        snr_micro, model=model, profile="default", bandwidth_hz=10**6, cqi_mapping="link"
    )
    assert rates_of(region, 9).seen_bps[:, 23, 0] == pytest.approx(exact, rel=1e-5, abs=2)


def test_old_csi_delivers_neither_more_than_was_sent_nor_more_than_the_channel_bears():
    fresh = rates_of(region_of(speed_kmh=60), 3).seen_bps
    aged = region_of(speed_kmh=60, csi_age_ms=4)
    seen, borne = rates_of(aged, 3)
    assert (seen[:, 4:] == fresh[:, :-4]).all()
    assert (borne == np.minimum(seen, fresh)).all()
    assert (borne < seen).mean() == pytest.approx(0.5, abs=0.05)
    reported = reported_snr_micro(aged.channel, aged.scenario, 3)
    assert (reported == aged.channel.snr_micro(2, 1, delay_ms=46)[0]).all()


@pytest.mark.parametrize("fading", [{"speed_kmh": 120}, {"coherence_ms": 5}])
def test_subbands_are_rayleigh_and_as_alike_as_the_delay_spread_makes_them(fading):
    region = region_of(subbands=10, delay_spread_ns=500, **fading)
    snr = region.channel.snr_at(np.arange(400) * 5.0)
    gains = (snr / region.channel.mean_snr[:, None, None]).swapaxes(0, 2).reshape(10, -1)
    assert gains.mean(axis=1) == pytest.approx(1, abs=0.03)
    assert (gains > 4).mean() == pytest.approx(np.exp(-4), rel=0.1)
    expected = 1 / (1 + (2 * np.pi * np.arange(10) * 1e5 * 500e-9) ** 2)
    assert np.corrcoef(gains)[0] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    "settings", [{}, {"subbands": 3, "churn": Churn(stay_s=0.2, away_s=0.1), "csi_age_ms": 2}]
)
@pytest.mark.parametrize("make", [TtiPf.isolated, TtiPf.central])
def test_queues_that_never_empty_are_scheduled_as_full_buffers_are(make, settings):
    settings = {"operators": 2, "users": 3, "speed_kmh": 30, "alpha_inverse": 40, **settings}
    flood = Traffic(model="constant", rate_kbps=10**5)
    queued = bits_of(make, region_of(traffic=flood, **settings), 60)
    assert bits_of(make, region_of(**settings), 60) == pytest.approx(queued, rel=0.03)


def test_one_scheduler_for_all_gains_what_the_theory_of_order_statistics_says():
    region = region_of(speed_kmh=120, rate_model="linear", delta=0)
    alone, pooled = (bits_of(make, region, 200) for make in (TtiPf.isolated, TtiPf.central))
    h10, h40 = (sum(1 / n for n in range(1, users + 1)) for users in (10, 40))
    expected_bits = region.channel.mean_snr[0] / np.log(2) * 10**6 * 10 * h10 / 10
    assert np.mean(alone / expected_bits) == pytest.approx(1, abs=0.02)
    assert np.mean(pooled / alone) == pytest.approx(h40 / h10, abs=0.03)


def test_weights_by_operator_give_the_smallest_a_gain_in_place_of_a_loss():
    region = region_of(speed_kmh=120, users=(2, 20))
    shares = weights_by_operator(region.home, np.ones(22, bool), np.array([1, 1]))
    alone = bits_of(TtiPf.isolated, region, 60)[:2].sum()
    assert bits_of(TtiPf.central, region, 60)[:2].sum() < 0.6 * alone
    assert bits_of(TtiPf.central, region, 60, shares)[:2].sum() > 1.1 * alone


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_two_odus_that_pick_one_user_deliver_no_more_than_its_queue(direction):
    traffic = Traffic(model="constant", rate_kbps=1, direction=direction)
    region = region_of(operators=2, users=1, subbands=2, snr_range_db=(10, 10), traffic=traffic)
    only_the_first = Ranking(np.array([1, 0]))

    def decide(rates_bps, backlog_bits):
        return choose(rates_bps[0], only_the_first, backlog_bps(backlog_bits, 50, 50))[0][None]

    buffers, present = region.buffers(), np.ones(2, bool)
    for bits in (50, 0):  # An uplink queue is heard of a slot later.
        buffers.arrive(present, np.full(2, bits))
    carried = play_slot(rates_of(region, 1), present, buffers, [decide, decide], 1)
    assert (carried.airtime[:, 0] > 0).all()
    assert carried.bits.sum(axis=0).tolist() == pytest.approx([50, 0])
    assert buffers.queued_bits.tolist() == pytest.approx([0, 50])


def test_a_slot_too_large_to_sample_is_refused_before_it_is_drawn():
    with pytest.raises(InputError, match="limits are 400,000 in a TTI"):
        region_of(users=2500, subbands=17)
