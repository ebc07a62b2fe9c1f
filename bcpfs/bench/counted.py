"""A node that counts what it does: `python -m bcpfs.bench.counted FOLDER`.

SIGUSR1 starts the count. SIGUSR2 ends it, and writes `Sums` to `FILE` in the folder. The node's
tick and periodic chores are left out, since they grow with the time taken and not with the blocks.
"""

import asyncio
import hashlib
import os
import signal
import sys
import threading
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

import msgspec

from bcpfs_ledger import encoding

FILE = "counts.json"
Sums = dict[str, dict[str, int]]
"""By `package function`, and then by what is counted."""

_NAMED_C_CALLS = {
    (msgspec.msgpack.Encoder, "encode"): "encodes",
    (msgspec.msgpack.Decoder, "decode"): "decodes",
    (hashlib.blake2b, "digest"): "hashes",
}
_CHORE_PERIOD_S = 0.1


def _name(frame: FrameType) -> str:
    """The node is told apart by its folders, and other packages only by their names."""
    first, _, rest = frame.f_globals.get("__name__", "").partition(".")
    package = first.removeprefix("bcpfs_")
    if first == "bcpfs_node":
        package += "." + rest.partition(".")[0]
    elif first != "asyncio" and (first in sys.stdlib_module_names or "namedtuple" in first):
        package = "python"
    return f"{package} {frame.f_code.co_qualname}"


class _Tracer:
    def __init__(self) -> None:
        self._sums: dict[str, Counter[str]] = defaultdict(Counter)
        self._by_code: dict[CodeType, Counter[str]] = {}
        self._is_on = False
        self._loop_frame: FrameType | None = None
        self._chore: FrameType | None = None
        self._io: int | None = None
        with suppress(OSError):
            self._io = os.open("/proc/self/io", os.O_RDONLY)
        self._transfers = 0

    def start(self) -> None:
        self._new_transfers()
        self._is_on, self._loop_frame = True, sys._getframe(1)
        sys.setprofile(self._on_loop_call)
        sys.settrace(self._on_frame)

    def stop(self, path: Path) -> None:
        self._is_on = False
        sys.setprofile(None)
        sys.settrace(None)
        (part := path.with_suffix(".part")).write_bytes(msgspec.json.encode(self._sums))
        part.rename(path)

    def _of(self, frame: FrameType) -> Counter[str]:
        if (sums := self._by_code.get(frame.f_code)) is None:
            sums = self._by_code[frame.f_code] = self._sums[_name(frame)]
        return sums

    def _new_transfers(self) -> int:
        """The kernel's count of calls to read and write, less the one that asks for it."""
        if self._io is None:
            return 0
        words = os.pread(self._io, 512, 0).split()
        before, self._transfers = self._transfers + 1, int(words[5]) + int(words[7])
        return self._transfers - before

    def on_thread_call(self, frame: FrameType, event: str, called: Any) -> None:
        if self._is_on and threading.current_thread().name == "sync":
            self._count(frame, event, called)

    def _count(self, frame: FrameType, event: str, called: Any) -> None:
        is_ours = frame.f_globals is globals()
        if event == "c_call":
            sums = self._of(frame.f_back or frame if is_ours else frame)
            sums["c_calls"] += 1
            if what := _NAMED_C_CALLS.get((type(called.__self__), called.__name__)):
                sums[what] += 1
        elif event == "call" and not is_ours:
            self._of(frame)["python_calls"] += 1

    def _on_loop_call(self, frame: FrameType, event: str, called: Any) -> None:
        if self._chore is not None:
            if self._chore is frame and event == "return":
                self._chore = None
                self._new_transfers()
            return
        if event == "call" and _is_chore(frame):
            while frame.f_back is not self._loop_frame and frame.f_back is not None:
                frame = frame.f_back
            self._chore = frame
            return
        self._count(frame, event, called)
        if event in ("call", "return") and (transfers := self._new_transfers()):
            caller = frame if event == "return" else frame.f_back or frame
            self._of(caller)["system_calls"] += transfers

    def _on_frame(self, frame: FrameType, event: str, _: Any) -> Callable[..., Any] | None:
        if self._chore is not None or frame.f_globals is globals():
            return None
        frame.f_trace_lines, frame.f_trace_opcodes, sums = False, True, self._of(frame)

        def on_opcode(frame: FrameType, event: str, _: Any) -> Callable[..., Any]:
            sums["bytecodes"] += event == "opcode" and self._chore is None
            return on_opcode

        return on_opcode


def _is_chore(frame: FrameType) -> bool:
    """The tick, or a task that wakes from a long sleep."""
    if frame.f_code is asyncio.sleep.__code__:
        return "future" in frame.f_locals and frame.f_locals["delay"] >= _CHORE_PERIOD_S
    return frame.f_code.co_name == "_tick"


def _seen(encode: Callable[[Any], bytes]) -> Any:
    """A call that C makes to C, as `map` does, is not seen unless Python stands between."""
    return lambda value: encode(value)


async def _main(path: Path) -> None:
    encoding.encode = _seen(encoding.encode)
    encoding.encode_in_order = _seen(encoding.encode_in_order)
    from bcpfs_node.folder.layout import NodeFolder
    from bcpfs_node.process import serving

    tracer, loop = _Tracer(), asyncio.get_running_loop()
    threading.setprofile(tracer.on_thread_call)
    loop.add_signal_handler(signal.SIGUSR1, tracer.start)
    loop.add_signal_handler(signal.SIGUSR2, tracer.stop, path / FILE)
    await serving.serve(NodeFolder(path))


if __name__ == "__main__":
    from bcpfs_node.process import eventloop, lifeline

    lifeline.hold()
    eventloop.run(_main(Path(sys.argv[1])))
