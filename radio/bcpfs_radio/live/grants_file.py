"""The `--grants` file: one JSON line per slot, which `--trace` can replay."""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Self

import msgspec

from bcpfs_ledger.errors import InputError
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.world import World

GrantsWriter = Callable[[int, Ints, Ints, Ints, Ints | None], None]
"""`GrantsFile.write` for one region."""


class _Line(msgspec.Struct, omit_defaults=True):
    slot: int
    snr_micro: list[list[int]]
    selected: list[int]
    rate_kbps: list[int | float]
    throughput_e8: list[int] | None = None
    region: str | None = None


def check_mode(mode: str) -> None:
    if mode != "paper":
        raise InputError(f"--grants records the paper's grants, and {mode} mode has none")


def check_destination(path: str | Path, traces: Sequence[str]) -> None:
    """Refuse what can be known to fail, before a run has started anything."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if path.exists() and any(path.samefile(trace) for trace in traces):
        raise InputError(f"{path} is also a trace of this run; write the grants elsewhere")


class GrantsFile:
    """Regions follow one another in the file, in whatever order their slots were written."""

    def __init__(self, path: str | Path, world: World) -> None:
        path = Path(path)
        check_destination(path, world.scenario.traces)
        self._names = [region.name for region in world.regions]
        self._encode = msgspec.json.Encoder().encode
        with ExitStack() as stack:
            self._files: list[IO[bytes]] = [stack.enter_context(path.open("wb"))]
            self._files += [stack.enter_context(tempfile.TemporaryFile()) for _ in self._names[1:]]
            self._open = stack.pop_all()

    def write(
        self,
        region: int,
        slot: int,
        snr_micro: Ints,  # [operators, users]
        selected: Ints,  # [operators], users from 0 within the region; -1 for nobody
        rate_bps: Ints,  # [operators]
        throughput_e8: Ints | None,  # [users], kbit/s × 10^8 after the slot
    ) -> None:
        line = _Line(
            slot,
            snr_micro.tolist(),
            selected.tolist(),
            [rate / 1000 if rate % 1000 else rate // 1000 for rate in rate_bps.tolist()],
            None if throughput_e8 is None else throughput_e8.tolist(),
            self._names[region] if len(self._names) > 1 else None,
        )
        self._files[region].write(self._encode(line) + b"\n")

    def close(self) -> None:
        with self._open:
            for spool in self._files[1:]:
                spool.seek(0)
                shutil.copyfileobj(spool, self._files[0])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
