import numpy as np
import pytest

from bcpfs_ledger.errors import InputError
from bcpfs_radio.city.model import build_city
from bcpfs_radio.city.site_file import read_sites
from bcpfs_radio.scenario.settings import Scenario

METRES = """operator,x,y
A,0,0
A,1000,0
A,0,1000
B,1000,1000
B,10,0
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **settings):
        (tmp_path / "sites.csv").write_text(text, encoding)
        return read_sites(tmp_path / "sites.csv", Scenario(mode="steering", **settings))

    return read


def test_what_a_file_leaves_out_is_assumed_and_said(read):
    sites, carrier_ghz, bandwidth_mhz, notes = read(METRES)
    assert sites.operator.tolist() == [0, 0, 0, 1, 1]
    assert (sites.position_m - sites.position_m[0]).tolist() == [0, 1000j, 1000, 10, 1000 + 1000j]
    assert sites.mast[0] == sites.mast[3] and len(set(sites.mast)) == 4
    assert (len(sites.cell_site), carrier_ghz, bandwidth_mhz) == (15, [2, 2], [20, 20])
    for said in ("op2 is B, with 2 site(s)", "get 25 m", "0°, 120° and 240°", "1 km²"):
        assert said in " ".join(notes)


def test_rows_of_antennas_and_bands_in_degrees_make_sites(read):
    text = """Sites de test

    Opérateur;Latitude;Longitude;Hauteur (m);Azimut;Bande;Bandwidth (MHz);Commune
    Télé;48,8500;2,3500;31,5;90°;LTE 1800;15;Paris
    télé;48,8500;2,3500;31,5;210;B3;15;Paris
    Télé;48,8500;2,3500;31,5;210;4G 800;10;Paris
    Télé;48,8590;2,3500;;;1,84 GHz;15;Paris
    Autre;48,8500;2,3637;20;-30;n78;100;Paris
    """
    sites, carrier_ghz, bandwidth_mhz, notes = read(text, "cp1252")
    assert (carrier_ghz, bandwidth_mhz) == ([1.84, 3.55], [15, 100])
    assert sites.position_m - sites.position_m[0] == pytest.approx([0, 1001j, 1002], abs=1)
    assert sites.height_m.tolist() == [31.5, 25, 20]
    assert sites.cell_azimuth_deg.tolist() == [90, 210, 0, 120, 240, 330]
    assert "Télé has several bands" in " ".join(notes) and "not used: Commune" in notes[0]


def test_one_columns_thousands_show_the_others(read):
    text = "operator;x;y\nA;651.000;6.862.000\nA;652.000;6.862.000\nB;651.000;6.863.000\n"
    assert read(text).sites.position_m.tolist() == [0, 1000, 1000j]


def test_the_order_of_rows_changes_nothing(read):
    header, *rows = METRES.splitlines()
    one, other = (read("\n".join([header, *each])).sites for each in (rows, rows[::-1]))
    assert (one.position_m == other.position_m).all() and (one.mast == other.mast).all()


def test_users_fill_the_area_evenly_and_those_at_its_edge_do_not_count(read):
    sites = read(METRES).sites
    places_m = sites.area.draw(np.random.default_rng(1), 40_000)
    east, north = (part(places_m - sites.position_m[0]) for part in (np.real, np.imag))
    counts = np.histogram2d(east, north, 4, [(0, 1000)] * 2)[0]
    assert counts.sum() == 40_000 and counts == pytest.approx(2500, rel=0.1)
    from_edge_m = 500 - np.maximum(np.abs(east - 500), np.abs(north - 500))
    assert (sites.area.counts(places_m) == (from_edge_m >= 250)).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "found no columns of places"),
        (METRES.replace("operator", "owner"), "no column named operator among owner, x, y"),
        (METRES + "B,,5\n", "line 7: x or y is '', but every site needs a place"),
        (METRES + "B,east,5\n", "line 7: x or y is 'east', not a number"),
        (METRES + "n/a,5,5\n", "line 7: operator is 'n/a', but every row needs one"),
        (METRES.replace("1000", "1.000"), "which may be thousands or a fraction"),
        (METRES + ",5,5\n", "line 7: operator is '', but every row needs one"),
        (METRES + "B,900000,5\n", "line 7: this site is 899 km from the middle"),
        (METRES.replace("x,y", "lon,lat"), "line 3: lon is '1000', but must be from -360 to 360"),
        (
            "operator,x,y\nA,2.35,48.85\nA,2.36,48.86\nB,2.37,48.8\n",
            "name columns of degrees lon and lat",
        ),
        ("operator,x,y\nA,0,0\nA,500,0\nB,900,0\n", "enclose no area"),
        ("operator,x,y,band\nA,0,0,800/1800\nA,0,900,3\n", "line 2: band is '800/1800'"),
        ("operator,x,y\n" + "".join(f"A,{n % 50}00,{n // 50}00\n" for n in range(2000)), "1,024"),
        ("operator,x,y\n" + "".join(f"{n},{n % 9}00,{n}00\n" for n in range(99)), "99 operators"),
    ],
    ids=lambda value: value[:25],
)
def test_a_bad_file_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert "sites.csv: " in str(refusal.value) and cause in str(refusal.value)


def test_paris(shared):
    city = build_city(Scenario(mode="steering", sites=shared / "sites" / "paris.csv"))
    # Of the 250 rows, a few are within 5 m of another of their operator's.
    assert np.bincount(city.sites.operator).tolist() == [101, 68, 13, 61]
    users = next(city.airs()).users
    assert 0.4 < users["counts"].mean() < 0.7
