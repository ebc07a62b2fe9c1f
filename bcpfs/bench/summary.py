"""A benchmark's result, for a terminal."""

from msgspec.structs import astuple

from bcpfs.bench.results import BenchResult, BlockCounts, Counts, Percentiles
from bcpfs.cluster import steal
from bcpfs.demo.phrases import ANSWERS
from bcpfs.text import table_lines

_STAGES = {
    "sign": "check and sign the report",
    "order": "until its block arrives",
    "store": "check, sync and acknowledge the block",
    "commit": "run the contracts, await acknowledgements",
    "execute": "sign the result, and send it",
    "certify": "await and check a quorum of results",
    "odu": "to the node and back, and verifying the certificate",
}


def _spread(ms: Percentiles) -> str:
    return f"p50 {ms.p50:.2f} ms, p90 {ms.p90:.2f}, p99 {ms.p99:.2f}, max {ms.max:.2f}"


def _kilobytes(size_bytes: int | None) -> str:
    return "-" if size_bytes is None else f"{size_bytes / 1000:.1f}"


def summary(result: BenchResult) -> str:
    floor = result.floor
    pace = "lockstep" if result.lockstep else f"{result.slot_ms} ms slots"
    regions = f"{result.regions} regions of " if result.regions > 1 else ""
    links = f", {result.link_ms:g} ms between operators" if result.link_ms else ""
    on_time = "granted" if result.lockstep else "on time"
    rules = f", {result.mode} mode" * (result.mode != "paper")
    rules += ", fair to operators" * (result.fairness == "operators")
    answer = ANSWERS[result.mode]
    case = f"{regions}{result.operators} × {result.users} users, {pace}{rules}{links}"
    lines = [
        f"{case}, on {result.machine}",
        "",
        f"Latency   {_spread(result.latency_ms)}, from report due to {answer} verified",
        f"Slots     {result.certified_slots} of {result.slots} certified, "
        f"{result.slots_per_s:g} a second; {result.on_time_fraction:.2%} of reports {on_time}; "
        f"elections: {result.elections}",
    ]
    if (decision_us := result.decision_us) is not None and decision_us.p50 is not None:
        lines.append(
            f"TTIs      {result.pooled_fraction:.2%} on valid weights; a decision takes "
            f"p50 {decision_us.p50} µs, p99 {decision_us.p99}"
        )
    lines += [f"Noise     {text}" for text in steal.warning(result.stolen_fraction)]
    if result.failover_ms is not None:
        lines.append(f"Failover  grants again {result.failover_ms:g} ms after the leader's death")
    lines += [
        f"Floor     {floor.path_ms:.2f} ms in series: {floor.signs} signatures of "
        f"{floor.sign_ms:.3f} ms, {floor.verifies} checks of {floor.verify_ms:.3f}, "
        f"{floor.syncs} sync of {floor.sync_ms:.3f}",
        f"          {floor.cpu_ms:.2f} ms of CPU a slot for the signatures of all processes",
    ]
    if etcd := result.etcd:
        lines += [
            f"etcd      {_spread(etcd.put_ms)}, for a 1 KB put (version {etcd.version})",
            f"          a grant takes {etcd.ratio:g} times as long",
        ]
    lines += ["", "stage    mean ms"]
    lines += [f"{k:8} {ms:7.2f}  {_STAGES[k]}" for k, ms in result.stages_ms.items()]
    lines += ["", "process  CPU ms/slot  memory MB  stored kB/slot  written kB/slot"]
    lines += [
        f"{one.name:8} {one.cpu_ms_per_slot:11.2f} {one.memory_mb:10.0f} "
        f"{_kilobytes(one.stored_bytes_per_slot):>15} {_kilobytes(one.written_bytes_per_slot):>16}"
        for one in result.processes
    ]
    return "\n".join(lines)


def counts_summary(result: BlockCounts) -> str:
    headings = ["package", *(name.replace("_", " ") for name in Counts.__struct_fields__)]
    rows = [
        [name, *(f"{number:,.1f}" for number in astuple(counts))]
        for name, counts in (*result.packages.items(), ("all", result.total))
    ]
    called = [[name, f"{calls:.1f}"] for name, calls in result.most_called.items()]
    lines = [f"The mean for one node and block, over {result.blocks} slots", ""]
    lines += [*table_lines(headings, rows, left=1), ""]
    return "\n".join(lines + table_lines(["most called", "calls"], called, left=1))
