"""What a finished run prints: the users first, so that the verdict stays on the screen."""

import itertools
from collections.abc import Sequence

from bcpfs.demo import phrases
from bcpfs.demo.run import DemoResult, NodeState
from bcpfs.text import printable, table_lines
from bcpfs_radio.live.results import RadioResult
from bcpfs_radio.world import World

_MAX_USERS_LISTED = 60


def summary(world: World, result: RadioResult) -> str:
    facts = [
        ("Slots", f"{result.slots:,} in {result.duration_s:,.1f} s: {phrases.certified(result)}"),
        ("Latency", phrases.latency(result)),
        ("Pooling", phrases.gain(result)),
    ]
    if aged := phrases.ageing(result):
        facts.insert(2, ("Fading", aged))
    if decided := phrases.decisions(result):
        facts.insert(2, ("Decision", decided))
    if result.dropped_bits:
        facts.append(("Dropped", f"{result.dropped_bits / 1000:,.0f} kbit of traffic"))
    for one in result.operators:
        if one.failed:
            facts.append(
                (
                    one.name,
                    f"{one.failed:,} failed; the last: {one.last_error}",
                )
            )
    if isinstance(result, DemoResult):
        if books := result.settlement:
            slots = phrases.counted(books.anchored_slots, "slot")
            facts.append(
                ("Settled", f"{slots}: {books.charged:,} charged, {books.earned:,} earned")
            )
        facts += [("" if row else "Nodes", text) for row, text in enumerate(_nodes(result.nodes))]
    facts += [("Note", note) for note in result.notes]
    lines = [phrases.title(world, result), "", *_users(result), "", *_operators(result), ""]
    lines += [f"{label:9} {text}" for label, text in facts]
    return "\n".join(map(printable, lines))


def _compared(isolated: float, pooled: float) -> list[str]:
    return [f"{isolated:,.1f}", f"{pooled:,.1f}", phrases.change(pooled, isolated)]


def _users(result: RadioResult) -> list[str]:
    if result.city:
        headings, *speeds = phrases.speeds(result.city, result.isolated_city)
        return table_lines(headings, speeds, left=1)
    if len(result.users) > _MAX_USERS_LISTED:
        return [f"--json lists each of the {len(result.users):,} users."]
    rows = [["user", "home", "isolated kbit/s", "pooled kbit/s", "change"]]
    columns = (result.users, result.homes, result.isolated_throughput_kbps, result.throughput_kbps)
    rows += [[user, home, *_compared(a, b)] for user, home, a, b in zip(*columns, strict=True)]
    return table_lines(rows[0], rows[1:], left=2)


def _operators(result: RadioResult) -> list[str]:
    rows = [["operator", "isolated kbit/s", "pooled", "change", "per user"]]
    rows[0] += ["on time", "late", "failed"]
    books = result.settlement if isinstance(result, DemoResult) else None
    net = {one.name: one.net for one in books.operators} if books else {}
    rows[0] += ["net pay"] if net else []
    for one in result.operators:
        own = [home == one.name for home in result.homes]
        isolated = sum(itertools.compress(result.isolated_throughput_kbps, own))
        pooled = sum(itertools.compress(result.throughput_kbps, own))
        counts = [f"{count:,}" for count in (one.on_time, one.late, one.failed)]
        gain = phrases.signed(result.operator_gains.get(one.name))
        rows.append([one.name, *_compared(isolated, pooled), gain, *counts])
        rows[-1] += [f"{net[one.name]:+,}"] if net else []
    if result.city:  # Files are the same in every scheme, so bits delivered say nothing.
        rows = [[row[0], *row[5:]] for row in rows]
    return table_lines(rows[0], rows[1:], left=1)


def _nodes(nodes: Sequence[NodeState]) -> list[str]:
    holders: dict[tuple[str, int, str], list[str]] = {}
    for node in nodes:
        for chain in node.regions:
            holders.setdefault((chain.name, chain.height, chain.state_hash), []).append(node.name)
    lines = [
        f"{f'all {len(names)}' if len(names) == len(nodes) > 1 else ', '.join(names)} "
        f"at height {height:,} of {region}, state {state_hash[:12]}"
        for (region, height, state_hash), names in holders.items()
    ]
    return lines + [f"{node.name} is down" for node in nodes if node.height is None]
