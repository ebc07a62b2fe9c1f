"""The same run in each form that OMNeT++ exports. The values are invented."""

import pytest

from bcpfs_ledger.errors import InputError


def export(array, nan, minus_inf, banner=""):
    vectors = (
        f'{{ "module" : "Net.{host}.nic", "name" : "rcvdSinr:vector", "time" : {array % times},\n'
        f'"value" : {array % values}, "eventnumber" : {array % "7, 8, 9"} }}'
        for host, times, values in (
            ("eNB", "1, 2, 3", "30, 30, 31"),
            ("ue[0]", "1, 1.5,\n 3", f"4, {minus_inf}, 6"),
            ("ue[1]", "1, 2, 3", f"{nan}, -2, -4"),
        )
    )
    scalar = f'{{ "module" : "Net.ue[0].app", "name" : "delay:max", "value" : {minus_inf} }}'
    parameter = '{ "module" : "Net", "name" : "numUe", "value" : "2" }'
    results = f'"scalars" : [{scalar}], "parameters" : [{parameter}]'
    return f'{banner}{{ "Run-0" : {{ {results}, "vectors" : [{",".join(vectors)}] }} }}'


BANNER = "# To load into Python, evaluate this file\n"
CSV = (
    "run,type,module,name,attrname,attrvalue,value,vectime,vecvalue\n"
    'Run-0,config,,,x,"a,b",,,\nRun-0,scalar,Net.ue[0].app,"max(a,b)",,,-Inf,,\n'
    "Run-0,vector,Net.eNB.nic,rcvdSinr:vector,,,,1 2 3,30 30 31\n"
    "Run-0,vector,Net.ue[0].nic,rcvdSinr:vector,,,,1 1.5 3,4 -Inf 6\n"
    "Run-0,attr,Net.ue[0].nic,rcvdSinr:vector,unit,dB,,,\n"
    'Run-0,vector,Net.ue[1].nic,rcvdSinr:vector,,,,"1 2 3","NaN -2 -4"\n'
)
FORMS = {
    "JSON": export("[%s]", "null", '"-inf"'),
    "for Python": export("[%s]", "float('nan')", "float('-inf')", BANNER),
    "for NumPy": export("np.array([%s],  dtype=np.float64)", "np.nan", "-np.inf", BANNER),
    "CSV-R": CSV,
}


@pytest.mark.parametrize("given", [{}, {"value": "rcvdSinr"}, {"value": "rcvdSinr:vector"}])
@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_handsets_vectors(read, content, given):
    series = read(content, **given).series
    assert [(one.user, one.mean, one.missing) for one in series] == [
        ("ue[0]", 5, 1),
        ("ue[1]", -3, 1),
    ]
    assert series[0].times_ms.tolist() == [0, 500, 2000]


def test_a_vector_may_be_longer_than_a_usual_cell(read):
    times = " ".join(map(str, range(50_000)))
    row = f"Run-0,vector,Net.ue.nic,averageCqiDl:vector,,,,{times},{'7 ' * 50_000}"
    [one] = read(f"{CSV.splitlines()[0]}\n{row}\n").series
    assert (one.quantity, len(one.values), one.mean) == ("cqi", 50_000, 7)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("version 3\nrun Run-0\nvector 0 Net.ue rcvdSinr:vector ETV\n", "opp_scavetool export"),
        (CSV + "Run-1,scalar,Net,x,,,1,,\n", "export one of Run-0, Run-1"),
        (CSV.replace("4 -Inf 6", "4 x 6"), "other than numbers"),
        (CSV.replace("4 -Inf 6", "4"), "one time for each value"),
        (BANNER + "print(1)", "line 2 is not valid JSON"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
