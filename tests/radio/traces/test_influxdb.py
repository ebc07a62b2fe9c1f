"""The same points in each form that InfluxDB exports: two cells, each with an RNTI 46."""

import json

import numpy as np
import pytest

from bcpfs_ledger.errors import InputError

T0, T1 = 1_700_000_000_000_000_000, 1_700_000_002_000_000_000
LOAD = {"name": "cell", "columns": ["time", "load"], "values": [[T0, 3]]}


def series(pci, *rows):
    tags = {"pci": pci, "rnti": "46", "site": "a, b"}
    return {"name": "ue", "tags": tags, "columns": ["time", "bsr", "cqi"], "values": rows}


ONE = series("1", ["2023-11-14T22:13:20Z", None, 4], ["2023-11-14T22:13:22Z", 9, 6])
TWO = series("2", ["2023-11-14T22:13:20Z", 9, 11], ["2023-11-14T22:13:22Z", 9, None])
FORMS = {
    "CSV over HTTP": (
        f"name,tags,time,x,load\ncell,,{T0},1,3\n\nname,tags,time,bsr,cqi\n"
        f'ue,"pci=1,rnti=46,site=a\\,\\ b",{T0},,4\nue,"pci=1,rnti=46,site=a\\,\\ b",{T1},9,6\n'
        "\nname,tags,time,cqi,bsr\n"
        f'ue,"pci=2,rnti=46,site=a\\,\\ b",{T0},11,9\nue,"pci=2,rnti=46,site=a\\,\\ b",{T1},,9\n'
    ),
    "the shell's CSV, grouped by one tag": (
        f"name,tags,time,cqi,rnti\nue,pci=1,{T0},4,46\nue,pci=1,{T1},6,46\n"
        f"name,tags,time,cqi,rnti\nue,pci=2,{T0},11,46\nue,pci=2,{T1},,46\n"
    ),
    "the shell's CSV, ungrouped": (
        f"name,time,a,b,load\ncell,{T0},1,2,3\nname,time,cqi,pci,rnti\n"
        f"ue,{T0},4,1,46\nue,{T0},11,2,46\nue,{T1},6,1,46\nue,{T1},,2,46\n"
    ),
    "the shell's columns": (
        "> select * from ue group by *\nname: ue\ntags: pci=1, rnti=46\n"
        "time                bsr cqi\n----                --- ---\n"
        f"{T0}     4\n{T1} 9   6\n\nname: ue\ntags: pci=2, rnti=46\n"
        f"time\t\t\tbsr\tcqi\n----\t\t\t---\t---\n{T0}\t9\t11\n{T1}\t9\t\n"
    ),
    "JSON": json.dumps({"results": [{"statement_id": 0, "series": [LOAD, ONE, TWO]}]}, indent=4),
    "JSON in chunks": "\n".join(json.dumps({"results": [{"series": [s]}]}) for s in (ONE, TWO)),
    "line protocol": (
        "# DDL\nCREATE DATABASE ran WITH NAME autogen\n# DML\n# writing tsm data\n"
        f'cell note="cqi=1, or so",load=3 {T0}\nue,pci=1,rnti=46,site=a\\ b ul_cqi=1i {T0}\n'
        f"ue,pci=1,rnti=46,site=a\\ b cqi=4i {T0}\nue,pci=1,rnti=46,site=a\\ b bsr=9,cqi=6 {T1}\n"
        f"ue,pci=2,rnti=46,site=a\\ b cqi=11u,bsr=9 {T0}\n"
    ),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_users(read, content):
    trace = read(content)
    assert trace.format.startswith("InfluxDB")
    assert {one.user: one.mean for one in trace.series} == {"1/46": 5, "2/46": 11}
    assert np.ptp(trace.series[0].times_ms) == 2000


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_a_tag_can_be_named_as_a_column(read, content):
    trace = read(content, user="rnti", operator="pci", value="CQI")
    assert [(one.user, one.operator) for one in trace.series] == [("46", "1"), ("46", "2")]


def test_a_tag_that_varies_parts_users_and_a_cut_row_is_left_out(read):
    rows = f"ue,rig=a,{T0},1,4\nue,rig=b,{T0},1,6\nue,rig=b,{T1},1"
    trace = read(f"name,tags,time,bsr,cqi\n{rows}")
    assert {one.user: one.values.tolist() for one in trace.series} == {"a": [4], "b": [6]}
    assert "line 4, the last, is incomplete" in trace.notes[0]


def test_viavis_names_are_known_in_its_database(read):
    header = "name,tags,time,DRB.UECqiDl,Viavi.UE.Name,Viavi.UE.RsSinr"
    [one] = read(f"{header}\nUEReports,,{T0},9,Car-1,17.5\n").series
    assert (one.user, one.mean) == ("Car-1", 17.5)


def test_a_table_of_names_and_times_is_not_taken_for_influxdbs(read):
    assert read("name,time,snr_db\nann,0,3\n").format == "CSV"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"name,tags,time,mean_cqi\nue,,{T0},4\n", "--value-column mean_cqi --value-unit cqi"),
        (f"ue bsr=1 {T0}\n", "The fields are bsr"),
        (f'ue cqi="n/a x" {T0}\n', "no point has a number in cqi"),
        ("name: ue\ntime cqi\n---- ---\n1    4\n2    x\n", "line 5: cqi is 'x'"),
        ('{"results": [{"statement_id": 0}]}', "found nothing"),
        (json.dumps({"results": [{"series": [series("1", [T0])]}]}), "a value for each column"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
