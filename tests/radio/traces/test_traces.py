import gzip
import json
import subprocess
import sys

import numpy as np
import pytest

from bcpfs_contracts.arithmetic.rates import cqi_of
from bcpfs_ledger.errors import InputError
from bcpfs_radio.scenario.file import load_scenario
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.traces.delimited import table
from bcpfs_radio.traces.reader import read_trace
from bcpfs_radio.traces.summary import describe_trace
from bcpfs_radio.world import build_world

PLAIN = "time,user,snr_db\n0,a,1.5\n0,b,-3\n0.5,a,0\n0.5,b,-\n1,a,4.5\n1,b,-5\n"


@pytest.fixture
def write(tmp_path):
    def write(content, name="trace.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def snr_db(slots, **settings):
    channel = build_world(Scenario(fading="none", **settings)).regions[0].channel
    return (10 * np.log10(channel.snr_micro(1, slots) / 1e6)).round(2)


@pytest.mark.parametrize(
    ("file", "kind", "rows", "missing", "mean"),
    [
        ("gnettrack/B_2019.12.16_12.27.05.csv", "G-NetTrack", [599], 202, 6.6474),
        ("gnettrack/B_2019.12.16_14.23.32.csv", "G-NetTrack", [599], 0, 6.1052),
        ("gnettrack/B_2020.02.14_13.21.26.csv", "G-NetTrack", [599], 0, -0.5626),
        ("gnettrack/4G_A_2018.01.27_13.58.29.csv", "G-NetTrack", [599], 0, -1.1703),
        ("scope/1010123456004_metrics.csv", "SCOPE", [599], 0, 8.3515),
        ("ns3/DlRsrpSinrStats.txt", "ns-3 LTE", [300, 299], 0, 10 * np.log10(2.84283e7)),
    ],
)
def test_public_traces_have_their_known_means(shared, file, kind, rows, missing, mean):
    trace = read_trace(shared / "traces" / file)
    assert (trace.format, [len(series.values) for series in trace.series]) == (kind, rows)
    assert trace.series[0].missing == missing
    assert trace.series[0].mean == pytest.approx(mean, abs=5e-5)


@pytest.mark.parametrize(
    ("file", "column"),
    [("cqi/cqi_jackal_1.txt", 0), ("ns3/DlDataSinr.txt", 5), ("ns3/RxPacketTrace.txt", 14)],
)
def test_other_public_traces_agree_with_a_plain_reading(shared, file, column):
    path = shared / "traces" / file
    expected = np.loadtxt(path, usecols=column, skiprows=min(column, 1))
    [series] = read_trace(path).series
    assert series.values.tolist() == expected.tolist()


@pytest.mark.parametrize("delimiter", ";,")
def test_srsue_rows_count_only_while_attached(write, delimiter):
    text = "time;cc;dl_snr;is_attached\n0;0;0.0;0.0\n1000;0;21;1.0\n1000;1;3;1.0\n2000;0;n/a;1.0\n"
    summary = describe_trace(write((text + "#eof\n").replace(";", delimiter)))
    [series] = summary.series
    assert (summary.format, series.samples, series.missing) == ("srsUE", 3, 2)
    assert (series.mean_snr_db, series.duration_s) == (21, 2)


def test_ns3_rntis_repeat_across_cells(write):
    text = "Time\tCellId\tRNTI\tSINR(dB)\n0.1\t1\t1\t10\n0.1\t2\t1\t20\n"
    assert [(s.user, s.mean) for s in read_trace(write(text)).series] == [("1/1", 10), ("2/1", 20)]


SAVED = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "code page": ("Messung München\n" + PLAIN).encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode()),
    "old line ends": PLAIN.replace("\n", "\r"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "spaces": PLAIN.replace(",", "   "),
    "padding": PLAIN.replace(",", " , "),
    "other names": PLAIN.replace("time,user,snr_db", "Time (s),UE,SINR [dB]"),
    "titles": "Drive test of SNR\nSNR,by user\n\n" + PLAIN,
    "blank rows": PLAIN.replace("\n", "\n\n,,\n  \n"),
    "repeated header": PLAIN.replace("1,a", "time,user,snr_db\n1,a"),
    "quotes": '"' + PLAIN.replace(",", '","').replace("\n", '"\n"').replace(".", ",")[:-1],
    "a note column": PLAIN.replace("\n", ',"x, ""y"""\n').replace('3,"x', '3,"\nx'),
    "a stray quote": PLAIN.replace("\n", ',7" tablet\n'),
    "units and minus signs": PLAIN.replace("-3", "−3 dB"),
    "a sentinel": PLAIN.replace(",-\n", ",2147483647\n"),
    "a cut last line": PLAIN + "1.5,a",
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_reads_the_same_however_it_was_saved(write, content, monkeypatch):
    for block_bytes in (1000, 10):
        monkeypatch.setattr(table, "_BLOCK_BYTES", block_bytes)
        series = describe_trace(write(content)).series
        found = [(s.user, s.samples, s.missing, s.duration_s, s.mean_snr_db) for s in series]
        assert found == [("a", 3, 0, 1, 2), ("b", 3, 1, 1, -4)]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("2019.12.31_23.59.59", "2020.01.01_00.00.01"),
        ("2019-12-31T23:59:59.5Z", "2020-01-01T01:00:01.500+01:00"),
        ("12/31/2019 11:59:59 PM", "1/1/2020 12:00:01 AM"),
        ("31/12/19 23:59:59", "01/01/20 00:00:01"),
        ("01.02.2020 23:59:59", "02.02.2020 00:00:01"),
        ("01/02/2020 10:00:00", "01/02/2020 10:00:02"),
        ("31-Dec-2019 23:59:59", "January 1, 2020 0:00:01"),
        ("23:59:59", "00:00:01"),
        ("1690905397528", "1690905399528"),
        ("1,690,905,397", "1,690,905,399"),
    ],
)
def test_times_may_be_spelled_in_many_ways(write, before, after):
    [series] = read_trace(write(f"time;cqi\n{before};1\n{after};2\n")).series
    assert series.times_ms.tolist() == [0, 2000]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (b"PK\x03\x04", "save it as CSV"),
        (bytes(range(256)), "not a text file"),
        ("time,rsrp\n0,-100\n", "no column named snr_db"),
        ("time,snr\n", "no rows"),
        ("snr,snr\n1,2\n", "two columns"),
        ("time,snr\n0,1\n\n1,good\n", "line 4: snr is 'good', not a number"),
        ("time,snr\n0,1\n1,2,5\n", "line 3 has 3 fields"),
        ("time,snr\n0,1\n1\n2,3\n", "line 3 has only 1"),
        ("time,snr\n0,1\n,2\n", "line 3: time is ''"),
        ("time,user,snr\n0,a,1\n1,,2\n", "line 3: user"),
        ("time,snr\n01/02/2020 10:00,1\n02/02/2020 10:00,1\n", "day or the month first"),
        ("time,snr\n2020-02-30 10:00:00,1\n", "no date"),
        ("time,snr\n45352.41667,1\n", "spreadsheet's date"),
        ("time,snr\n0,1\n#DIV/0!,1\n", "line 3: time is '#DIV/0!'"),
        ("time,snr\n1.69091E+12,1\n", "rounded by a spreadsheet"),
        ('time_ms,snr\n750,1\n"1,000",1\n', "thousands or a fraction"),
        ("-12\n-15\n-9\n", "add the first line snr_db"),
        ('{"snr_micro": [[1, 2]]}\n{"snr_micro": [[1]]}\n', "line 2: snr_micro"),
        ('{"snr_micro": [[-1]]}\n', "line 1: snr_micro must be from 0"),
        ('{"snr_micro": [[1', "line 1"),
        ('{"snr_micro": [[1.5]]}', "line 1: .*got `float`"),
        ('[\n {"snr_micro": [[1]]}\n]', "one JSON object on each line"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(write, content, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(write(content))


def test_a_recording_may_spell_whole_numbers_as_other_tools_do(write):
    assert read_trace(write('{"snr_micro": [[12.0, "7"]]}')).snr_micro[0].tolist() == [[[12, 7]]]


def test_a_missing_value_or_sentinel_holds_the_last_and_the_trace_loops(write):
    path = write("time_ms,snr\n0,-\n50,7\n100,2147483647\n150,0\n200,\n250,-3\n")
    assert snr_db(8, traces=[path], operators=1).ravel().tolist() == [7, 7, 7, 0, 0, -3, 7, 7]


def test_a_cqi_survives_its_trip_through_the_channel_and_zero_is_no_service(write):
    path = write("\n".join(map(str, [*range(1, 16), 1835, 0])))
    scenario = Scenario(traces=[path], operators=1, fading="none")
    *served, dead = build_world(scenario).regions[0].channel.snr_micro(1, 17).ravel().tolist()
    assert [cqi_of(snr, False, 1, "link") for snr in served] == [*range(1, 16), 15]
    assert dead == 0


def test_each_operators_channel_fades_around_the_measured_snr(write):
    world = build_world(Scenario(traces=[write("time,snr\n0,0\n100,10\n")], delta=0))
    assert (len(world.operators), world.users) == (4, ["ue-1"])
    snr = world.regions[0].channel.snr_micro(1, 4000)[:, :, 0] / 1e6
    assert snr[:2000].mean(axis=0) == pytest.approx([1] * 4, rel=0.1)
    assert snr[2000:].mean(axis=0) == pytest.approx([10] * 4, rel=0.1)
    assert abs(np.corrcoef(snr[:2000].T)[0, 1]) < 0.1


def test_an_operator_column_sets_each_link(write):
    path = write("time,user,operator,snr\n0,x,B,1\n0,x,A,2\n0,y,A,3\n0,y,B,4\n")
    assert snr_db(1, traces=[path])[0].tolist() == [[2, 3], [1, 4]]
    with pytest.raises(InputError, match="name 2 operators, not 3"):
        build_world(Scenario(traces=[path], operators=3))


def test_more_users_than_series_reuse_them_from_other_starts(write):
    path = write("snr\n" + "\n".join(map(str, range(10))))
    assert snr_db(1, traces=[path], operators=1, users=3).ravel().tolist() == [0, 6, 2]


def test_the_command_reports_what_it_understood(write):
    def run(*arguments):
        command = [sys.executable, "-m", "bcpfs", "trace", *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    path = write("user,cqi\n[red]a\x1b,7\n[red]a\x1b,n/a\n")
    [series] = json.loads(run(path, "--json"))["series"]
    assert (series["samples"], series["missing"], series["mean_cqi"]) == (2, 1, 7)
    assert "mean_snr_db" not in series
    assert "[red]a?" in run(path)


def test_a_scenario_file_names_the_columns_of_its_traces(write):
    write("who,level\na,10\nb,100\n")
    settings = '[trace_columns]\nvalue = "level"\nunit = "Linear"\nuser = "who"\n'
    scenario = load_scenario(
        write(f'traces = ["trace.csv"]\noperators = 1\nfading = "none"\n{settings}', "run.toml")
    )
    snr_micro = build_world(scenario).regions[0].channel.snr_micro(1, 1)
    assert snr_micro.ravel().tolist() == [10**7, 10**8]
