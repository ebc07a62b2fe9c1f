import numpy as np
import pytest

from bcpfs_radio.city import placement
from bcpfs_radio.city.model import build_city
from bcpfs_radio.city.results import figures_of
from bcpfs_radio.city.scheme import CityScheme
from bcpfs_radio.city.speeds import Speeds
from bcpfs_radio.engine.loop import Engine
from bcpfs_radio.scenario.city import CitySettings
from bcpfs_radio.scenario.settings import Scenario


def engine_of(*places, city=None, **settings):
    scenario = Scenario(mode="steering", city=CitySettings(**city or {}), **settings)
    built = build_city(scenario)
    schemes = {str(n): CityScheme(built, place) for n, place in enumerate(places)}
    return Engine(built.airs(), schemes), *schemes.values()


def figures(*places, seconds=3, **settings):
    """Going alone, and then each of `places`."""
    engine, *schemes = engine_of(placement.alone, *places, seconds=seconds, **settings)
    engine.run(4 * seconds)
    names = [f"op{k + 1}" for k in range(schemes[0].city.operators)]
    return [figures_of(scheme, schemes[0], names) for scheme in schemes]


@pytest.mark.slow
def test_alone_is_within_a_tenth_of_an_independent_model():
    runs = [figures(rings=2, seconds=60, seed=seed)[0] for seed in (1, 2, 3)]
    found = [(one.upt_mbps.geometric_mean, one.upt_mbps.p5, one.busy_fraction) for one in runs]
    assert np.mean(found, axis=0) == pytest.approx([31.6, 9.1, 0.49], rel=0.1)
    assert (runs[0].guest_fraction, runs[0].moves_per_minute, runs[0].seconds) == (0, 0, 40)


@pytest.mark.slow
def test_the_default_step_is_within_three_percent_of_every_tti():
    coarse, fine = (figures(seconds=6, city={"step_ms": step_ms})[0] for step_ms in (5, 1))
    assert coarse.upt_mbps.geometric_mean == pytest.approx(fine.upt_mbps.geometric_mean, rel=0.03)
    assert coarse.busy_fraction == pytest.approx(fine.busy_fraction, rel=0.03)


def test_each_freer_scheme_is_faster_on_the_same_files():
    freer = ("roaming_in_holes", "best_signal", "best_second_signal", "all_carriers")
    found = figures(*(getattr(placement, name) for name in freer))
    speeds = [one.upt_mbps.geometric_mean for one in found]
    assert speeds == sorted(set(speeds))
    assert found[1].guest_fraction < 0.1 < 0.4 < found[2].guest_fraction
    assert [one.files for one in found] == pytest.approx([found[0].files] * 5, rel=0.05)


def test_a_lone_user_gets_the_links_rate_with_no_interference():
    table = {"indoor_fraction": 0, "power_dbm": 60, "spacing_m": 100}
    (alone,) = figures(operators=1, load_mbps=0.1, seconds=15, city=table)
    assert alone.upt_mbps.p50 == pytest.approx(79.2, rel=0.006)


def test_bits_are_conserved_and_no_cell_sends_more_than_it_can():
    table = {"warmup_s": 0, "give_up_s": 1}
    engine, scheme = engine_of(placement.best_second_signal, operators=2, load_mbps=45, city=table)
    offered_bits = 0
    for _ in range(12):
        offered_bits += engine.begin().users["bits"].sum()
        engine.play()
        usage = scheme.usage
        assert (usage.busy <= np.minimum(usage.crowd, 1) + 1e-9).all()
        assert (usage.airtime_ms <= 1000 * usage.waited_s + 1e-9).all()
        assert (usage.host == scheme.city.cell_operator[usage.cell]).all()
        assert (usage.home == scheme.city.home[usage.user]).all()
        assert np.bincount(usage.user).max() == 2
    seen = scheme.experience
    assert seen.given_up > 0
    queued_bits = scheme._active["queued_bits"].sum()
    assert seen.user_bits.sum() + seen.dropped_bits + queued_bits == pytest.approx(offered_bits)


def test_files_that_find_no_idle_user_are_given_up():
    (alone,) = figures(users=5, operators=1)
    assert alone.given_up_fraction > 0.5
    assert alone.upt_mbps.p50 == 0.1


def test_handsets_that_cannot_be_steered_stay_at_home():
    guests = [
        figures(placement.best_signal, city={"steerable_fraction": part})[1].guest_fraction
        for part in (0, 0.3, 1)
    ]
    assert guests[0] == 0
    assert guests[1] == pytest.approx(0.3 * guests[2], rel=0.25)


def test_a_handset_measures_rivals_with_an_error():
    errors_db = []

    def listen(asks):
        # On shared masts, every operator's signal is truly the same.
        errors_db.extend((asks.margin_db - asks.margin_db[asks.at_home][:, None])[~asks.at_home])
        return asks.at_home

    engine_of(listen, sites="shared")[0].run(4)
    assert (np.mean(errors_db), np.std(errors_db)) == pytest.approx((0, 2), abs=0.2)


def test_drivers_are_handed_over_and_pay_for_each_pause():
    table = {"indoor_fraction": 0, "driving_fraction": 1, "drive_kmh": 120, "full_buffers": 1}
    quick, slow = (figures(operators=1, city=table | {"pause_ms": ms})[0] for ms in (0, 500))
    assert quick.handovers_per_minute == slow.handovers_per_minute > 5
    assert slow.full_buffer_mbps < 0.95 * quick.full_buffer_mbps
    (standing,) = figures(operators=1, speed_kmh=0, city={"full_buffers": 1})
    assert standing.handovers_per_minute == 0


def test_full_buffers_share_each_cell_evenly_and_slow_the_files():
    engine, scheme = engine_of(
        placement.alone, operators=1, city={"full_buffers": 5, "indoor_fraction": 0}, speed_kmh=0
    )
    airtime_ms = 0
    for _ in range(12):
        engine.play()
        airtime_ms += scheme.usage.airtime_ms
    shares = airtime_ms / 3000 * scheme.usage.crowd[scheme.usage.cell]
    assert np.percentile(shares, [10, 90]) == pytest.approx([1, 1], abs=0.15)
    (files,), (mixed,) = (
        figures(operators=1, load_mbps=5, city={"full_buffers": n}) for n in (0, 2)
    )
    assert files.full_buffer_mbps is None
    assert mixed.full_buffer_mbps > 1
    assert mixed.upt_mbps.geometric_mean < files.upt_mbps.geometric_mean / 2


def test_a_distribution_in_bounded_memory_matches_the_samples():
    mbps = np.random.default_rng(1).lognormal(3, 1, 20_000)
    speeds = Speeds(3, None)
    speeds.add(np.arange(len(mbps)) % 2, mbps, np.zeros(len(mbps), complex))
    assert speeds.geometric_mean() == pytest.approx(np.exp(np.log(mbps).mean()))
    assert speeds.percentile(5, 1) == pytest.approx(np.percentile(mbps[1::2], 5), rel=0.006)
    assert speeds.geometric_mean(2) is speeds.percentile(50, 2) is None
