import itertools

import numpy as np
import pytest

from bcpfs_radio.city.cells import rate_bps
from bcpfs_radio.city.model import build_city
from bcpfs_radio.city.propagation import path_loss_db, sight_probability, wall_loss_db
from bcpfs_radio.scenario.city import CitySettings
from bcpfs_radio.scenario.settings import Scenario


def city_of(city=None, **settings):
    return build_city(Scenario(mode="steering", city=CitySettings(**city or {}), **settings))


def test_geometry_sinr_is_within_half_a_db_of_3gpps_calibration():
    # TR 38.901 §7.8.1: UMa at 6 GHz, all cells sending, and nobody within 35 m of a site.
    table = {"high_loss_fraction": 0.5, "file_mb": 0.1}
    city = city_of(table, operators=1, rings=2, carrier_ghz=6, load_mbps=50, slot_ms=1000)
    sinr_db = []
    for users, snr in itertools.islice(city.airs(), 25):
        offsets_m = city.sites.area.shortest(users["from_m"][:, None] - city.sites.position_m)
        snr = snr[np.abs(offsets_m).min(axis=1) > 35].astype(float)
        best = snr.max(axis=1)
        sinr_db += [10 * np.log10(best / (1 + snr.sum(axis=1) - best))]
    found = np.percentile(np.concatenate(sinr_db), [5, 20, 35, 50, 65, 80, 95])
    assert found == pytest.approx([-9.48, -0.68, 2.43, 5.83, 10.27, 16.17, 24.71], abs=0.5)


@pytest.mark.parametrize(
    ("ground_m", "in_sight", "loss_db"),
    # Worked from Table 7.4.1-1 for 2 GHz, 25 m and 1.5 m, whose breakpoint is at 320 m.
    [(100, True, 78.28), (1000, True, 108.91), (100, False, 98.18), (1000, False, 136.81)],
)
def test_path_loss(ground_m, in_sight, loss_db):
    assert path_loss_db(ground_m, 25, 1.5, 2, in_sight) == pytest.approx(loss_db, abs=0.02)


def test_line_of_sight_walls_and_link():
    chances = sight_probability(np.array([10, 100, 100]), np.array([1.5, 1.5, 22.5]))
    assert chances == pytest.approx([1, 0.3477, 0.5543], abs=0.001)
    assert wall_loss_db(np.array([2.0])).ravel() == pytest.approx([11.83, 22.43], abs=0.01)
    assert rate_bps(np.array([0.099, 1, 1e6]), 20e6) == pytest.approx([0, 10.8e6, 79.2e6])


@pytest.mark.parametrize(("rings", "count"), [(1, 7), (2, 19)])
def test_every_site_has_six_neighbours_in_the_same_wrapped_area(rings, count):
    sites = city_of(rings=rings).sites
    for operator in range(4):
        own = sites.position_m[sites.operator == operator]
        apart_m = np.sort(np.abs(sites.area.shortest(own[:, None] - own)), axis=1)
        assert apart_m.shape == (count, count)
        assert apart_m[:, 1:7] == pytest.approx(500)
        assert (apart_m[:, 7:] > 800).all()


@pytest.mark.parametrize(("sites", "least", "most"), [("own", -0.2, 0.3), ("shared", 0.999, 1.001)])
def test_rivals_signals_are_alike_only_on_shared_masts(sites, least, most):
    city = city_of({"indoor_fraction": 0}, sites=sites, slot_ms=1000, load_mbps=50)
    snr = next(city.airs()).snr
    first, second = (np.log(snr[:, cells].max(axis=1)) for cells in city.cells_of[:2])
    assert least < np.corrcoef(first, second)[0, 1] < most


def test_signals_change_little_over_a_metre_and_much_over_a_street():
    city = city_of({"indoor_fraction": 0}, speed_kmh=3.6, slot_ms=1000)
    users = next(city.airs()).users
    here, near, far = (10 * np.log10(city.coverage.snr(users, s)) for s in (1, 2, 101))
    assert 0 < np.median(np.abs(near - here)) < 0.5
    assert np.median(np.abs(far - here)) > 5
    assert (city.coverage.snr(users, 1) == city.coverage.snr(users[::-1], 1)[::-1]).all()


def test_a_lower_band_reaches_further_and_a_narrower_one_has_less_noise():
    table = {"indoor_fraction": 0, "carrier_ghz": [2, 2, 4], "bandwidth_mhz": [20, 10, 20]}
    city = city_of(table, sites="shared")
    snr = next(city.airs()).snr
    first, narrow, high = (10 * np.log10(snr[:, cells]) for cells in city.cells_of)
    assert np.median(narrow - first) == pytest.approx(3.01, abs=0.01)
    assert np.median(high - first) == pytest.approx(-6.02, abs=0.01)
    assert city.load_mbps.tolist() == [22, 11, 22]


def test_hot_spots_take_their_part_of_the_users():
    city = city_of({"hot_spots": 1, "hot_spot_fraction": 0.4}, slot_ms=1000, load_mbps=50)
    places_m = next(city.airs()).users["from_m"]
    crowded = (np.abs(places_m[:, None] - places_m) <= 100).mean(axis=1).max()
    assert crowded == pytest.approx(0.4, abs=0.05)
