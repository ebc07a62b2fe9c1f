"""Files whose kind a general rule reads: each sample, and twins of it in other words."""

import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from bcpfs.console.trace_options import TRACE_FLAGS
from bcpfs_ledger.errors import InputError
from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces.reader import read_trace
from tests.radio.traces.test_formats import assert_holds, means

SAMPLES = Path(__file__).parent / "samples"
IN_DB_BY_ROWS = {"unit": "db", "users_axis": "rows"}


@pytest.mark.parametrize(
    ("file", "given", "expected", "duration_s", "note"),
    [
        ("amarisoft-console.txt", {}, [4.83, 10], None, "no times"),
        ("cqi-pairs-no-header.csv", {}, [3.86, 11.07], None, "decimal comma"),
        ("ns3-lte-imsi-zero.txt", {}, [4.68, 10.12, 16.38], 0.05, "RNTI 0"),
        ("one-value-per-user.npy", IN_DB_BY_ROWS, [5.77, 6.33, 7.56, 8.77], None, ""),
        ("one-phone-new-rntis.csv", {}, [9.06], 6, "follow one another and never overlap"),
        ("network-survey.csv", {}, [8.86], 30, "deviceTime is taken for the time"),
        ("prefixed-time.txt", {}, [12.89], 0.4, "pub_time(ms) is taken for the time"),
        ("nemo-export-trailer.csv", {}, [12.46], 3.5, "trailer"),
        ("names-begin-with-digit.csv", {}, [9.1], 0.18, ""),
        ("date-command-times.csv", {}, [6.74], 21, ""),
        ("time-and-sinr-no-header.txt", {"unit": "db"}, [11.13], 0.22, "taken for the time"),
        ("json-keyed-by-rnti.json", {"value": "cqi"}, [3.33, 8.33], None, ""),
    ],
)
def test_each_sample_gives_its_right_result(file, given, expected, duration_s, note):
    trace = read_trace(SAMPLES / file, TraceColumns(**given))
    assert_holds(trace, expected, duration_s)
    assert note in " ".join(trace.notes)


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


TWINS = {
    "Amarisoft, with a repeated header, a new RNTI and a second carrier": (
        "UE_ID CL RNTI C cqi ri mcs retx txok brate snr puc1 mcs rxko rxok brate turbo phr\n"
        "    1 001 003d 2  15  2 27.0   0  10  1M 30.0 - 20.0 0 5 9k 1/1.0/1 20\n"
        "UE_ID CL RNTI C cqi ri mcs retx txok brate snr puc1 mcs rxko rxok brate turbo phr\n"
        "    1 002 003e 1  13  2    -   0   0   0    - -    - 0 0  0       -  -\n",
        {},
        {"1": 14},
    ),
    "Amarisoft's handsets": (
        "UE_ID RAT CL RNTI CFO SRO SINR RSRP mcs retx rxko rxok brate #its mcs ta retx tx brate\n"
        "    1 LTE 00 003d -12 0.1 21.5 -80.1 27.0 0 0 100 2M 1/1.0/1 20.0 0 0 10 9k\n",
        {},
        {"1": 21.5},
    ),
    "three users' CQIs": ("9,1,4\n7,3,4\n8,2,5\n8,2,3\n", {}, {"1": 8, "2": 2, "3": 4}),
    "a spreadsheet's whole CQIs": ("11,0\n7,0\n9,0\n", {}, {"trace": 9}),
    "dB with a decimal comma": ("11,6\n7,4\n", {"unit": "db"}, {"trace": 9.5}),
    "a table with no IMSIs": ("t,imsi,rnti,cqi\n0,,7,2\n0,,8,4\n", {}, {"7": 2, "8": 4}),
    "one value a user, flat": (npy([1.0, 3.0]), IN_DB_BY_ROWS, {"1": 1, "2": 3}),
    "one value a user, as text": ("1.5\n3\n", IN_DB_BY_ROWS, {"1": 1.5, "2": 3}),
    "one value a user, in a row": (
        npy([[1.0, 3.0]]),
        {"unit": "db", "users_axis": "columns"},
        {"1": 1, "2": 3},
    ),
    "RNTIs that overlap": ("t,rnti,cqi\n0,7,2\n1,8,4\n2,7,2\n3,8,4\n", {}, {"7": 2, "8": 4}),
    "named users in turn": ("t,user,cqi\n0,a,2\n1,a,2\n2,b,4\n3,b,4\n", {}, {"a": 2, "b": 4}),
    "neighbours' rows": ("t,servingCell,snr\n0,true,9\n0,false,-5\n1,true,7\n", {}, {"trace": 8}),
    "a radio behind the name": ("Time,SINR (NR PCell),RSRP\n0,4,-90\n1,6,-91\n", {}, {"trace": 5}),
    "a trailer of totals": ("t,a,snr_db\n0,1,4\n1,1,6\nRows,2\nEnd\n", {}, {"trace": 5}),
    "a time and two users": (
        "0.1 4 -1\n0.2 6 -3\n0.3 5 -2\n",
        {"unit": "db"},
        {"column 2": 5, "column 3": -2},
    ),
    "JSON by user at the top": (
        '{"ue1": [{"cqi": 3}, {"cqi": 5}], "ue2": [{"cqi": 9}]}',
        {},
        {"ue1": 4, "ue2": 9},
    ),
    "JSON with a list of users": (
        json.dumps({"time": 1, "stats": {"ues": [{"rnti": 7, "cqi": 3}, {"rnti": 8, "cqi": 9}]}}),
        {},
        {"7": 3, "8": 9},
    ),
}


@pytest.mark.parametrize(("content", "given", "expected"), TWINS.values(), ids=TWINS)
def test_twins_of_the_samples_are_read(read, content, given, expected):
    assert means(read(content, **given)) == expected


@pytest.mark.parametrize(
    "written",
    [
        "Thu Apr  3 09:41:{} CEST 2025",
        "Thu Apr 17 09:41:{} 2025",
        "Thu Apr 17 09:41:{} PM PDT 2025",
        "Thu Apr 17 09:41:{} +03 2025",
        "Thu 17 Apr 09:41:{} BST 2025",
        "Thu 17 Apr 2025 09:41:{} AM EDT",
    ],
)
def test_every_spelling_of_the_date_command_is_a_time(read, written):
    text = f"when,cqi\n{written.format(10)},3\n{written.format(12)},3\n{written.format(15)},3\n"
    assert read(text).series[0].times_ms.tolist() == [0, 2000, 5000]


def test_a_change_of_time_zone_is_refused(read):
    with pytest.raises(InputError, match=r"line 3.*another time zone"):
        read("time,cqi\nSun Mar 30 01:59:59 CET 2025,3\nSun Mar 30 03:00:00 CEST 2025,3\n")


def test_a_duration_is_not_taken_for_the_time(read):
    rows = "".join(f"{rtt},{1000 * n},3\n" for n, rtt in enumerate([20, 31, 18, 25, 19, 22]))
    assert read(f"ping_time_ms,log_time_ms,cqi\n{rows}").reading.time == "log_time_ms"
    assert read(f"ping_time_ms,bytes,cqi\n{rows}").reading.time is None


def test_a_base_stations_snr_is_not_taken_in_silence():
    notes = read_trace(SAMPLES / "json-keyed-by-rnti.json").notes
    assert any("uplink" in note and "--value-column cqi" in note for note in notes)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0.1 4.5\n0.2 6\n0.3 4.5\n", [5]),
        ("0.1 7 4\n0.1 8 -1\n0.2 7 6\n0.2 8 -3\n0.3 7 5\n0.3 8 -2\n", [-2, 5]),
        ("4.5 -1\n6 -3\n4.5 -2\n", [-2, 5]),
        ("td,4G_SINR,5G_SINR\n0,4,9\n", [4]),
        ('{"t": 1, "ues": {"70": {"wb_sinr": 4}, "71": {"wb_sinr": 6}}}', [4, 6]),
        ("time,ul_snr,x_snr\n0,1,2\n", [2]),
        (npy([[1.5], [3.5]]), [2.5]),
    ],
)
def test_the_advice_of_a_refusal_works_when_followed(read, content, expected):
    with pytest.raises(InputError) as refusal:
        read(content)
    words = shlex.split(re.search(r"[Tt]ry (.*?)(, or|\. |$)", str(refusal.value))[1])
    keys = {flag: key.partition(".")[2] for key, (flag, *_) in TRACE_FLAGS.items()}
    given = {keys[flag]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
    assert sorted(means(read(content, **given)).values()) == expected
