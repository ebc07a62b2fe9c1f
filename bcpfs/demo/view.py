"""The live view, on standard error: a screen on a terminal, and otherwise a line now and then."""

import asyncio
import sys

from rich.console import Console
from rich.live import Live
from rich.segment import Segment, Segments
from rich.style import Style

from bcpfs.demo import phrases
from bcpfs.text import printable, table_lines
from bcpfs_radio.live.emulator import Emulator
from bcpfs_radio.live.results import RadioResult
from bcpfs_radio.world import World

_FRAME_S, _LINE_S = 0.5, 10
_BOLD, _DIM = Style(bold=True), Style(dim=True)
_GOOD, _BAD, _SHARED = Style(color="green"), Style(color="red"), Style(color="blue")
_MAX_BAR = 40
_LINES_ABOVE = 3  # The dashboard's address stays in sight.

ScreenLine = list[Segment]


async def watch(emulator: Emulator) -> None:
    """Until cancelled."""
    console = Console(stderr=True)
    notes = emulator.world.notes
    for note in notes:
        print(printable(note), file=sys.stderr)
    if not console.is_terminal or console.is_dumb_terminal:
        while True:
            await asyncio.sleep(_LINE_S)
            now = emulator.result()
            news = [phrases.progress(now), *(note for note in now.notes if note not in notes)]
            print(*news, sep="\n", file=sys.stderr, flush=True)
            notes = now.notes
    before = emulator.result()
    with Live(console=console, auto_refresh=False, transient=True) as live:
        while True:
            await asyncio.sleep(_FRAME_S)
            await emulator.lull()
            now = emulator.result()
            lines = screen(
                emulator.world, before, now, console.width, console.height - _LINES_ABOVE
            )
            # Ready-made segments: laying out a Rich table would take several slots' worth of time.
            live.update(Segments(part for line in lines for part in (*line, Segment.line())))
            live.refresh()
            before = now


def screen(
    world: World, before: RadioResult, now: RadioResult, width: int, height: int
) -> list[ScreenLine]:
    total = f" of {world.slots * len(world.regions):,}" if world.slots else ""
    lines: list[ScreenLine] = [
        [Segment(phrases.title(world, now), _BOLD)],
        [],
        [Segment(f"Slots     {now.slots:,}{total}: {phrases.certified(now)}")],
        [Segment(f"Latency   {phrases.latency(now)}")],
        *([[Segment(f"Fading    {aged}")]] if (aged := phrases.ageing(now)) else []),
        [Segment(f"Pooling   {phrases.gain(now)}")],
        [Segment("Operators " if now.city else "O-DUs     "), *_odus(before, now)],
        *([Segment(f"Warning   {note}", _BAD)] for note in now.notes if note not in world.notes),
        [],
    ]
    if now.city:
        headings, *speeds = phrases.speeds(now.city, now.isolated_city)
        lines += [[Segment(text)] for text in table_lines(headings, speeds, left=1)]
    else:
        lines += _users(now, width, max(height - len(lines) - 3, 1))
    lines.append([Segment("Ctrl-C ends the run and prints its summary.", _DIM)])
    return [Segment.adjust_line_length(line, width, pad=False) for line in lines[:height]]


def _odus(before: RadioResult, now: RadioResult) -> ScreenLine:
    """Who had the slots since the last frame: the chain, or local PF."""
    line = []
    for old, new in zip(before.operators, now.operators, strict=True):
        on_time, late, failed = (
            new.on_time - old.on_time,
            new.late - old.late,
            new.failed - old.failed,
        )
        if on_time > late + failed:
            line.append(Segment(f"{new.name} pooled  ", _GOOD))
        elif late or failed:
            line.append(Segment(f"{new.name} {'late' if late > failed else 'alone'}  ", _BAD))
        else:
            line.append(Segment(f"{new.name} waiting  ", _DIM))
    return line


def _users(now: RadioResult, width: int, rows: int) -> list[ScreenLine]:
    count = len(now.users)
    shown = range(count) if count <= rows else [n * count // (rows - 1) for n in range(rows - 1)]
    names = max(len("user"), *(len(now.users[n]) for n in (0, *shown)))
    homes = max(len("home"), *(len(now.homes[n]) for n in (0, *shown)))
    head = f"{'user':{names}}  {'home':{homes}}  {'isolated':>10}  {'pooled':>10}  "
    top_kbps = max(*now.throughput_kbps, *now.isolated_throughput_kbps, 1e-9)
    cells_per_kbps = min(max(width - len(head), 0), _MAX_BAR) / top_kbps
    key = [Segment("━ both ", _SHARED), Segment("━ gained ", _GOOD), Segment("─ lost", _BAD)]
    lines = [[Segment(head, _BOLD), Segment("kbit/s  ", _DIM), *key]]
    for n in shown:
        alone, pooled = now.isolated_throughput_kbps[n], now.throughput_kbps[n]
        had, has = round(alone * cells_per_kbps), round(pooled * cells_per_kbps)
        text = f"{now.users[n]:{names}}  {now.homes[n]:{homes}}  {alone:10,.1f}  {pooled:10,.1f}  "
        bars = [
            ("━" * min(had, has), _SHARED),
            ("━" * (has - had), _GOOD),
            ("─" * (had - has), _BAD),
        ]
        lines.append([Segment(text), *(Segment(*bar) for bar in bars)])
    if len(shown) < count:
        lines.append([Segment(f"{len(shown)} of {count:,} users", _DIM)])
    return lines
