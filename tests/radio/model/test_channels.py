import json

import numpy as np
import pytest
from scipy import special, stats

from bcpfs_ledger.errors import InputError
from bcpfs_radio.live.grants_file import GrantsFile
from bcpfs_radio.model.fading import ClarkeFading
from bcpfs_radio.model.results import pooling_gain
from bcpfs_radio.model.seeds import Seeds
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import build_world


def channel(**settings):
    return build_world(Scenario(**settings)).regions[0].channel


@pytest.mark.parametrize("settings", [{}, {"coherence_ms": 7.3}, {"speed_kmh": 30}])
def test_a_channel_is_the_same_however_it_is_read(settings):
    whole = channel(**settings).snr_micro(1, 300, delay_ms=12.5)
    other = channel(**settings)
    for slot in (300, 52, 51, 1):
        assert (other.snr_micro(slot, 1, delay_ms=12.5)[0] == whole[slot - 1]).all()
        assert other.link_snr_micro(slot, 2, 17, 12.5) == whole[slot - 1, 2, 17]
    assert (other.snr_micro(1, 299, delay_ms=62.5) == whole[1:]).all()


def test_seeds_and_regions_have_their_own_channels_and_users():
    world = build_world(Scenario(operators=2, users=2, regions=2))
    first, second = (region.channel.snr_micro(1, 5) for region in world.regions)
    assert (first != second).all()
    assert (first != channel(operators=2, users=2, seed=2).snr_micro(1, 5)).all()
    assert world.users == [f"ue-{n}" for n in range(1, 9)]
    assert world.regions[1].home.tolist() == [0, 0, 1, 1]


def test_a_replication_keeps_the_users_and_redraws_their_fading():
    first, second = (build_world(Scenario(), n).regions[0].channel for n in (0, 1))
    assert (first.mean_snr == second.mean_snr).all()
    assert (first.snr_micro(1, 5) != second.snr_micro(1, 5)).mean() > 0.99


def test_means_lie_in_the_papers_range_and_within_delta_of_each_other():
    means = channel(users=100, delta=0.3).mean_snr
    users_db = 10 * np.log10(means.mean(axis=0))
    assert -20 <= users_db.min() < -19.5 < -10.5 < users_db.max() <= -10
    assert 0.29 < np.abs(means / means.mean(axis=0) - 1).max() <= 0.3 + 1e-12


def test_block_fading_holds_for_the_coherence_time_whatever_the_slot():
    snr = channel(slot_ms=10, coherence_ms=50).snr_micro(1, 20)
    changed = (snr[1:] != snr[:-1]).any(axis=(1, 2))
    assert np.flatnonzero(changed).tolist() == [4, 9, 14]


@pytest.mark.parametrize("settings", [{}, {"speed_kmh": 50}])
def test_fading_is_rayleigh_and_links_are_independent(settings):
    faded = channel(**settings)
    gains = (faded.snr_micro(1, 4000) / 1e6 / faded.mean_snr).reshape(4000, -1)
    assert stats.kstest(gains.ravel(), "expon").statistic < 0.004
    # A scheduler lives on the tail: the best of n independent gains has the mean 1 + 1/2 + … + 1/n.
    assert gains.max(axis=1).mean() == pytest.approx((1 / np.arange(1, 161)).sum(), rel=0.015)
    assert np.abs(np.corrcoef(gains.T) - np.eye(160)).max() < 0.1


def test_clarke_autocorrelation_is_the_bessel_function():
    doppler_hz = Scenario(speed_kmh=3).doppler_hz
    assert 423 / doppler_hz == pytest.approx(76, abs=0.5)  # the paper's coherence time, in ms
    fading = ClarkeFading(Seeds(5), 100, doppler_hz)
    times_ms = np.arange(2000) * 61.7
    now = np.array(fading.amplitudes(times_ms))
    for lag_ms in (0, 1, 10, 40, 69, 110, 200, 500, 2000):
        measured = 2 * (now * np.array(fading.amplitudes(times_ms + lag_ms))).mean()
        expected = special.j0(2 * np.pi * doppler_hz * lag_ms / 1000)
        assert measured == pytest.approx(expected, abs=0.01)


def test_a_recording_sets_the_counts_and_is_replayed_exactly(shared):
    path = shared / "vectors/k3-u12.jsonl"
    world = build_world(Scenario(traces=[path]))
    assert (len(world.operators), len(world.users), world.slots) == (3, 12, 300)
    recorded = [json.loads(line)["snr_micro"] for line in path.read_text().splitlines()]
    assert world.regions[0].channel.snr_micro(1, 300).tolist() == recorded
    with pytest.raises(InputError, match="has 3 operators, not 4"):
        build_world(Scenario(traces=[path], operators=4))
    with pytest.raises(InputError, match="only 300 slots"):
        build_world(Scenario(traces=[path], slots=301))


def test_a_grants_file_replays_as_a_trace_and_never_overwrites_its_own(tmp_path):
    world = build_world(Scenario(operators=2, users=1, regions=2))
    path = tmp_path / "grants.jsonl"
    with GrantsFile(path, world) as grants:
        for slot in (1, 2):
            for index in (1, 0):
                snr = world.regions[index].channel.snr_micro(slot, 1)[0]
                grants.write(index, slot, snr, np.array([1, -1]), np.array([1500, 0]), None)
    assert json.loads(path.read_text().splitlines()[0])["rate_kbps"] == [1.5, 0]
    replayed = build_world(Scenario(traces=[path]))
    for before, after in zip(world.regions, replayed.regions, strict=True):
        assert (before.channel.snr_micro(1, 2) == after.channel.snr_micro(1, 2)).all()
    with pytest.raises(InputError, match="also a trace"):
        GrantsFile(path, replayed)


def test_pooling_gain_hides_no_starved_user():
    assert pooling_gain(np.array([np.e, 2, 0]), np.array([1, 2, 0])) == pytest.approx(1)
    assert pooling_gain(np.array([9.0, 0]), np.array([1.0, 1])) is None
