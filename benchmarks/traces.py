"""How long a million-row trace takes to load: `python benchmarks/traces.py [FORMAT...]`."""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bcpfs_radio.traces.summary import describe_trace

ROWS = 1_000_000
TARGET_S = 5.0


def traces() -> Iterator[tuple[str, str, Iterator[str]]]:
    """Each format's name, header and rows, as wide as the real files' are."""
    generator = np.random.default_rng(1)
    snr = generator.normal(5, 8, ROWS).clip(-30, 40).round(5).tolist()
    cqi = generator.integers(1, 16, ROWS).tolist()
    dates = (np.datetime64("2020-02-14T13:00:00") + np.arange(ROWS)).astype(str).tolist()
    rows, dotted = range(ROWS), str.maketrans("-:T", ".._")
    yield "CQI list", "", (f"{value}" for value in cqi)
    yield "CSV", "time,user,snr_db", (f"{n // 100 / 20},ue-{n % 100},{snr[n]}" for n in rows)
    yield (
        "CSV, quoted, dates, decimal commas",
        "Time;User;SNR (dB)",
        (f'{dates[n]};"ue-{n % 100}";{snr[n]}'.replace(".", ",") for n in rows),
    )
    yield (
        "G-NetTrack",
        "Timestamp,Longitude,Latitude,Speed,Operatorname,CellID,NetworkMode,RSRP,RSRQ,SNR,CQI"
        + "".join(f",other{n}" for n in range(15)),
        (
            f"{dates[n].translate(dotted)},0.0,0.0,0,B,11,5G,-103,-15,"
            f"{round(snr[n]) if n % 50 else '-'},{cqi[n]}{',100' * 15}"
            for n in rows
        ),
    )
    yield (
        "SCOPE",
        "Timestamp,num_ues,IMSI,RNTI,dl_cqi" + "".join(f",other{n}" for n in range(31)),
        (f"{1690905397528 + 250 * n},3,1010123456004,74,{cqi[n]}{',10' * 31}" for n in rows),
    )
    yield (
        "ns-3 LTE",
        "% time\tcellId\tIMSI\tRNTI\trsrp\tsinr",
        (f"{n // 10 / 1000}\t1\t{n % 10 + 1}\t1\t0.0033\t{10 ** (snr[n] / 10):g}" for n in rows),
    )
    yield (
        "srsRAN console",
        " pci rnti | cqi  ri  mcs  brate   ok  nok  (%)  dl_bs | pusch  mcs  brate   ok  nok  (%)",
        (
            f"   1 460{n % 10} | {cqi[n]:3} 1.0   27    63M 1400    0   0%  2.41M |  33.6   27"
            "   932k  100    0   0%"
            for n in rows
        ),
    )
    user = '{"ue_container":{"pci":1,"rnti":%d,"cqi":%d,"ri":1,"dl_mcs":27,"pusch_snr_db":31.5}}'
    reports = (",".join(user % (70 + k, cqi[n + k]) for k in range(10)) for n in rows[::10])
    yield (
        "srsRAN JSON metrics",
        "",
        (f'{{"timestamp":{1.7e9 + n},"ue_list":[{users}]}}' for n, users in enumerate(reports)),
    )
    yield (
        "InfluxDB",
        ",result,table,_time,_value,_field,_measurement,pci,rnti",
        (f",,0,{dates[n]}Z,{cqi[n]},cqi,ue_info,1,460{n % 10}" for n in rows),
    )
    times_ns = [1_700_000_000 * 10**9 + n * 10**6 for n in rows]
    yield (
        "InfluxDB 1 CSV",
        "name,tags,time,cqi,dl_mcs",
        (f'ue_info,"pci=1,rnti=460{n % 10}",{times_ns[n]},{cqi[n]},27' for n in rows),
    )
    yield (
        "InfluxDB 1 JSON",
        '{"results":[{"series":[{"name":"ue_info","columns":["time","cqi","rnti"],"values":[',
        (
            f'["{dates[n]}Z",{cqi[n]},"460{n % 10}"]' + ("," if n + 1 < ROWS else "]}]}]}")
            for n in rows
        ),
    )
    yield (
        "InfluxDB 1 shell",
        "name: ue_info\ntime                cqi rnti\n----                --- ----",
        (f"{times_ns[n]} {cqi[n]:<3} 460{n % 10}" for n in rows),
    )
    yield (
        "InfluxDB line protocol",
        "# DML",
        (f"ue_info,pci=1,rnti=460{n % 10} cqi={cqi[n]}i {times_ns[n]}" for n in rows),
    )
    yield (
        "OMNeT++ CSV",
        "run,type,module,name,attrname,attrvalue,vectime,vecvalue",
        (
            f"Run-0,vector,Net.ue[{k}].nic,measuredSinrDl:vector,,,"
            f"{' '.join(map(str, rows[k::10]))},{' '.join(map(str, snr[k::10]))}"
            for k in range(10)
        ),
    )
    yield (
        "OpenAirInterface",
        "",
        (
            f"[NR_MAC] Frame.Slot {n // 10 % 8 * 128}.0\n" * (n % 10 == 0)
            + f"UE 460{n % 10}: CQI {cqi[n]}, RI 1, PMI (0,0)\n"
            + f"UE 460{n % 10}: dlsch_rounds 778/2/0/0, dlsch_errors 0, BLER 0.05443 MCS (1) 17"
            for n in rows
        ),
    )


def main() -> int:
    slowest_s = 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.csv")
        for name, header, rows in traces():
            if sys.argv[1:] and not name.startswith(tuple(sys.argv[1:])):
                continue
            path.write_text("\n".join([header, *rows, ""]))
            started_s, started_cpu_s = time.perf_counter(), time.process_time()
            summary = describe_trace(path)
            wall_s, cpu_s = time.perf_counter() - started_s, time.process_time() - started_cpu_s
            assert sum(series.samples for series in summary.series) == ROWS
            size_mb = path.stat().st_size / 1e6
            print(f"{name:36} {size_mb:4.0f} MB {wall_s:5.2f} s ({cpu_s:.2f} s of CPU)", flush=True)
            slowest_s = max(slowest_s, wall_s)
    return int(slowest_s > TARGET_S)


if __name__ == "__main__":
    sys.exit(main())
