"""The samples have invented values, each in the shape that an outside tool writes."""

import io
import json
import pickle
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from bcpfs.console.trace_options import TRACE_FLAGS
from bcpfs_ledger.errors import InputError
from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces.reader import read_trace

SAMPLES = Path(__file__).parent / "samples"


def means(trace):
    return {series.user: round(series.mean, 2) for series in trace.series}


def assert_holds(trace, expected, duration_s):
    assert sorted(series.mean for series in trace.series) == pytest.approx(expected, abs=0.0051)
    times_ms = trace.series[0].times_ms
    found_s = None if times_ms is None else np.ptp(times_ms) / 1000
    assert found_s == pytest.approx(duration_s, abs=0.002)


@pytest.mark.parametrize(
    ("file", "kind", "unit", "expected", "duration_s", "note"),
    [
        ("gnettrack-snr-stuck.txt", "G-NetTrack", "cqi", [7], 15, "SNR never moves"),
        ("lena-rnti-zero.txt", "5G-LENA", "db", [19.25, 26.95], 0.03, "RNTI 0"),
        ("csv-cell-time-ms.csv", "CSV", "db", [-0.17, 6.58], 0.5, ""),
        ("csv-cell-user-operator.csv", "CSV", "db", [6.6, 17.82], 2.5, ""),
        ("csv-cell-sinr-in-db.csv", "CSV", "db", [-0.3, 16.03], 5, "taken as dB"),
        ("rtue-users-merged.csv", "CSV", "db", [13.65, 23.55], 2.5, ""),
        ("srsran-console.txt", "srsRAN console", "cqi", [6.17, 10.17], None, "no times"),
        ("srsran-metrics.json", "srsRAN JSON", "cqi", [3.8, 11.6], 4, ""),
        ("influxdb-annotated.csv", "InfluxDB", "cqi", [4.75, 9.5], 3, ""),
        ("influxdb-plain.csv", "InfluxDB", "db", [10.25, 17.74], 2.5, ""),
        ("ns-o-ran-cu-cp.txt", "ns-O-RAN", "db", [6.59, 7.92], 0.4, ""),
        ("viavi-ue-reports.csv", "Viavi", "db", [18.39, 22, 25.32], 0.12, ""),
        ("wide-cqi.csv", "a column for each", "cqi", [6, 6.3, 8.1, 9.8], None, "taken for CQIs"),
        ("oai-mac-stats.log", "OpenAirInterface", "cqi", [5.33, 10], 2.56, ""),
        ("simu5g-export.json", "OMNeT++", "db", [15.61, 16.24, 27.42], None, "steady"),
        ("unicode-user-names.csv", "CSV", "db", [2.52, 15.62], 5, ""),
    ],
)
def test_each_tools_file_is_read(file, kind, unit, expected, duration_s, note):
    trace = read_trace(SAMPLES / file)
    assert trace.format.startswith(kind)
    assert trace.reading.unit == unit
    assert_holds(trace, expected, duration_s)
    assert note in " ".join(trace.notes)


@pytest.mark.parametrize(
    ("file", "named", "expected", "duration_s"),
    [
        ("numpy-matrix.npy", "NumPy array of 3 × 8", [-0.86, 5.08, 9.93], None),
        ("matlab-matrix.mat", "MATLAB file of 8 × 3", [10.63, 14.39, 14.7], None),
        ("lumos5g.csv", "lte_rssnr, nr_ssSinr", [6.8, 9.83], 5),
        ("berlin-v2x.csv", "PCell_SNR_1, PCell_SNR_2, SCell_SNR_1, SCell_SNR_2", [18.08, 18.64], 4),
    ],
)
def test_an_ambiguous_file_is_refused_with_flags_that_work(file, named, expected, duration_s):
    with pytest.raises(InputError, match=named) as refusal:
        read_trace(SAMPLES / file)
    words = shlex.split(re.search(r"Try (.*?)(, or|\. )", str(refusal.value))[1])
    keys = {flag: key.partition(".")[2] for key, (flag, *_) in TRACE_FLAGS.items()}
    given = {keys[flag]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
    assert_holds(read_trace(SAMPLES / file, TraceColumns(**given)), expected, duration_s)


def lines(*objects, **options):
    return "\n".join(json.dumps(one, **options) for one in objects)


def omnet(module, name, value, **more):
    return {"module": f"Net.{module}", "name": name, "value": value, **more}


UE = {"ue": 0, "rnti": 70, "cqi": 9, "pusch_snr_db": 30}
RELEASES = {
    "gNB console with two bars, a prefix and a cut top": (
        "gnb | 1 4601 |  15 1.0  27  63M 1400  0  0%  2.41M | 33.6 -26.7 1 27 932k 100 0 0% 1k\n"
        "gnb | pci rnti | cqi ri mcs brate ok nok (%) dl_bs | pusch rsrp ri mcs brate ok nok (%)\n"
        "gnb | 1 4601 | n/a n/a  0    0    0  0  0%      0 |  n/a   n/a 1  0    0   0 0 0% 0\n"
        "gnb | 2 4601 |   7 1.0  0    0    0  0  0%      0 |  n/a   ovl 1  0    0   0 0 0% 0\n",
        {"1/4601": 15, "2/4601": 7},
    ),
    "eNB console with two radios": (
        "rat rnti  cqi  ri  mcs  brate   ok  nok  (%) | pusch  pucch  phr  mcs  brate\n"
        "lte   46   12   0    0      0    0    0   0% |   n/a    n/a    0    0      0\n"
        " nr 4601    9   0   27   6.9M  124    0   0% |   n/a    n/a    0    0   6.1M\n",
        {"lte/46": 12, "nr/4601": 9},
    ),
    "UE console": (
        "rat  pci  rsrp   pl   cfo | mcs  snr  iter  brate  bler  ta_us | mcs   buff  brate  bler\n"
        "lte    1   -11   11 -1.4u |  27   39   0.5   3.2k    0%    0.0 |  22  0.0  12k  0%\n",
        {"trace": 39},
    ),
    "metrics by cell, indented": (
        lines(
            {
                "timestamp": "2025-11-04T15:51:26.845",
                "cells": [{"cell_metrics": {"pci": 4}, "ue_list": [UE]}],
            },
            indent=2,
        ),
        {"4/70": 9},
    ),
    "eNB metrics": (
        lines(
            {
                "timestamp": 1.7e9,
                "cell_list": [
                    {
                        "cell_container": {
                            "pci": 1,
                            "ue_list": [
                                {"ue_container": {"ue_rnti": 70, "dl_cqi": 8.5, "ul_snr": 3}}
                            ],
                        }
                    }
                ],
            }
        ),
        {"1/70": 8.5},
    ),
    "eNB metrics by sector, with a bare nan": (
        '{"type": "metrics", "timestamp": 1.7e9, "sector_list": [{"sector_container": {"ue_list": '
        '[{"ue_container": {"ue_rnti": 70, "dl_cqi": 8.5, "ul_snr": -nan, "ul_phr": inf}}]}}]}',
        {"70": 8.5},
    ),
    "srsLTE's eNB console, whose snr is the uplink's": (
        "rnti  cqi    ri   mcs  brate   bler   snr   phr   mcs  brate   bler    bsr\n"
        "46   12.5   2.0  20.1  18.4M   0.5%  14.8   0.0  21.1  7.60M   1.2%   120k\n",
        {"46": 12.5},
    ),
    "metrics cut at both ends": ('q": 1}\n' + lines({"ue_list": [UE]}) + '\n{"ue_l', {"70": 9}),
    "InfluxDB tables with other tags": (
        ",result,table,_time,_value,_field,pci\n,,0,2026-01-01T00:00:00Z,3,load,1\n\n"
        "#datatype,string\n,result,table,_field,_value,_time,rnti,testbed\n"
        ",,1,cqi,4,2026-01-01T00:00:00Z,46,a\n,,2,cqi,6,2026-01-01T00:00:00Z,46,b\n",
        {"a/46": 4, "b/46": 6},
    ),
    "a row for each metric": (
        "Time,UE,Metric,Value\n0,a,CQI,4\n0,a,mcs,20\n1,A.,cqi,6\n",
        {"a": 5},
    ),
    "a coloured log": ("\x1b[32mUE 00a1: \x1b[0mCQI 7, RI 1\n", {"00a1": 7}),
    "OAI without frames or CQI": (
        "UE RNTI 00a1 CU-UE-ID 1 in-sync, average RSRP -70 (8 meas), average SINR -3.-5 (8 meas)\n"
        "UE 00a1: ulsch_rounds 5/0/0/0, NPRB 5 SNR 30.0 dB\n",
        {"00a1": -3.5},
    ),
    "OAI just below 0 dB": (
        "UE RNTI 00a1 CU-UE-ID 1 in-sync PH 9 dB PCMAX 20 dBm, average SINR 0.-5 (8 meas)\n",
        {"00a1": -0.5},
    ),
    "OAI with bracketed CSI, and one RNTI in two cells": (
        "UE RNTI 00a1 PCI 1 CellID 5 CU-UE-ID 1 in-sync\nUE 00a1: CSI [CQI 7 RI 1 PMI (0,0)]\n"
        "UE RNTI 00a1 PCI 2 CellID 6 CU-UE-ID 2 in-sync\nUE 00a1: CSI [CQI 12 RI 2 PMI (1,0)]\n",
        {"1/00a1": 7, "2/00a1": 12},
    ),
    "ns-O-RAN's LTE cell": (
        "timestamp,ueImsiComplete,sameCellSinr,sameCellSinr 3gpp encoded\n100,00001,52.5,127\n",
        {"00001": 52.5},
    ),
    "Viavi's RIC tester": (
        "timestamp,Viavi.UE.Name,DRB.UECqiUl,DRB.UECqiDl\n1700000000,UE-1,3,11\n",
        {"UE-1": 11},
    ),
    "OMNeT++ vectors": (
        lines(
            {
                "run": {
                    "vectors": [
                        omnet("ue[0].nic", "measuredSinrUl:vector", [1], time=[0]),
                        omnet("ue[0].nic", "rcvdSinrDl:vector", [4, 6], time=[1, 2]),
                    ]
                }
            }
        ),
        {"ue[0]": 5},
    ),
    "OMNeT++ with an unused radio": (
        lines(
            {
                "run": {
                    "scalars": [
                        omnet("ue[0].lte", "measuredSinrDl:mean", np.nan),
                        omnet("ue[0].nr", "measuredSinrDl:mean", 3),
                    ]
                }
            }
        ),
        {"ue[0]": 3},
    ),
    "an SNR and a CQI for each user": (
        "time_s,ue1_cqi,ue1_snr_db,ue2_cqi,ue2_snr_db\n0,3,-1,9,12\n",
        {"ue1_snr_db": -1, "ue2_snr_db": 12},
    ),
    "users numbered from 0": ("t,rnti,cqi\n0,0,1\n0,1,2\n1,0,1\n1,1,2\n", {"0": 1, "1": 2}),
    "a table with a placeholder": ("t,rnti,cqi\n0,0,1\n1,7,2\n2,7,2\n", {"7": 2}),
    "JSON records": ('[{"t": 0, "ue": "a", "snr_db": 2}, {"t": 1, "ue": "a"}]', {"a": 2}),
    "a user beside a tool's columns": (
        "Time,CellId,RNTI,BWPId,SINR(dB),user\n0,1,1,0,4,a\n0,1,1,0,8,b\n",
        {"a": 4, "b": 8},
    ),
    "ns-3's names with values in dB": (
        "time,cellId,IMSI,RNTI,rsrp,sinr\n0,1,1,1,-90,20\n",
        {"1": 20},
    ),
    "ns-3 before attachment": (
        "% time\tcellId\tIMSI\tRNTI\trsrp\tsinr\n0\t1\t0\t0\t1e-9\t10\n1\t1\t1\t1\t1e-9\t100\n",
        {"1": 20},
    ),
}


@pytest.mark.parametrize(("content", "expected"), RELEASES.values(), ids=RELEASES)
def test_other_releases_and_columns_are_read(read, content, expected):
    assert means(read(content)) == expected


def test_named_columns_and_units_win(read):
    text = "clock,who,net,q,snr,user\n0,a,x,10,1,z\n500,a,x,1000,1,z\n0,b,y,1,1,z\n"
    given = {"time": "Clock", "time_unit": "ms", "user": "who", "operator": "net"}
    trace = read(text, value="q", unit="linear", **given)
    assert [(s.user, s.operator, s.mean) for s in trace.series] == [("a", "x", 20), ("b", "y", 0)]
    assert trace.series[0].times_ms.tolist() == [0, 500]
    assert means(read("snr,cqi\n20,3\n", unit="cqi")) == {"trace": 3}
    assert means(read("rnti,snr\n0,1\n1,2\n", user="rnti")) == {"0": 1, "1": 2}


@pytest.mark.parametrize(
    ("content", "given", "users"),
    [
        ("t,ann,bo\n0,1,-2\n", {"value": "ann,bo"}, ["ann", "bo"]),
        ("slot,ann,bo\n0,1,-2\n", {"users_axis": "columns"}, ["ann", "bo"]),
        ("1.0e+00 -2.0e+00\n1.0e+00 -2.0e+00\n", {"users_axis": "columns"}, ["1", "2"]),
        ("1,1,1\n-2,-2,-2\n", {"users_axis": "rows"}, ["1", "2"]),
    ],
)
def test_any_table_can_have_a_user_on_each_column_or_row(read, content, given, users):
    assert means(read(content, unit="db", **given)) == dict(zip(users, [1, -2], strict=True))


def test_two_users_in_one_series_are_noticed(read):
    [note] = read("time_s,phone_id,snr_db\n0,a,1\n0,b,20\n").notes
    assert "repeat a time" in note
    assert note.endswith("--user-column phone_id")


def saved(save, *arguments, **arrays):
    file = io.BytesIO()
    save(file, *arguments, **arrays)
    return file.getvalue()


def test_an_array_is_chosen_by_name(read):
    arrays = {"rate": np.ones((2, 2)), "sinr": np.array([[10, 100]])}
    for content in saved(np.savez_compressed, **arrays), saved(savemat, arrays):
        with pytest.raises(InputError, match="--value-column sinr"):
            read(content)
        assert means(read(content, value="sinr", unit="linear")) == {"1": 15}


def test_nothing_is_unpickled(read, monkeypatch):
    content = saved(np.save, np.array([{"snr": 1}], object))
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(InputError, match="no array of real numbers"):
        read(content, unit="db")


HUGE = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}


@pytest.mark.parametrize(
    ("content", "given", "cause"),
    [
        ("snr_linear\n3\n-2.5\n", {}, "never negative"),
        ("snr\n100\n2000\n350\n9000\n", {}, "try --value-unit linear"),
        ("TTI,UE_1,UE_2\n1,3.5,20\n", {}, "nothing gives the unit of UE_1, UE_2"),
        ("time,level\n0,1\n", {"value": "levl"}, "among time, level; did you mean 'level'"),
        ("time,ul_snr,x_snr\n0,1,2\n", {}, "--value-column x_snr"),
        ("time,what,x\n0,cqi,1\n1,cqi,2\n", {}, "The columns are time, what, x"),
        ("snr\n1\n", {"time_unit": "ms"}, "needs a --time-column"),
        ("snr\n1\n", {"unit": "watts"}, "must be one of db"),
        ("_time,_value,_field\n0,1,pusch_snr_db\n", {}, "The fields are pusch_snr_db"),
        ("UE 00a1: dlsch_rounds 1/0/0/0\n", {}, "hold no CQI"),
        ('{"ue_list": []}', {}, "no ue_list has a user"),
        (lines({run: {"scalars": [omnet("u", "x", 1)]} for run in "AB"}), {}, "export one of A, B"),
        (saved(np.lib.format.write_array_header_1_0, HUGE), {}, "more than the limit"),
        (saved(np.save, np.ones((2, 9)))[:-8], {}, "cut short"),
        (saved(np.save, np.ones((2, 2, 2))), {}, "save one matrix"),
        (saved(savemat, {"h": np.ones((2, 9))})[:-8], {}, "cut short"),
        (saved(savemat, {"h": np.ones((2, 2)) * 1j}), {}, "complex"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_cannot_be_right_is_refused(read, content, given, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **given)


def test_the_command_says_how_it_read_and_plots_it(tmp_path):
    flags = ["--value-column", "nr_ssSinr", "--plot", tmp_path / "plot.svg"]
    command = [sys.executable, "-m", "bcpfs", "trace", SAMPLES / "lumos5g.csv", *flags]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Values: nr_ssSinr (dB). Time: seq_num (s). Users: run_num" in shown
    assert re.findall(r"\S+(?= dB)", shown) == ["13.00", "3.00"]
    assert "Lumos5G: 2 of 2 series" in (tmp_path / "plot.svg").read_text()
