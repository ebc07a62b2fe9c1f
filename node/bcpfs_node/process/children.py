"""Child processes that never outlive us."""

import asyncio
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import IO

from bcpfs_node.process import lifeline

_POLL_S = 0.01


class Child:
    """`python -m MODULE ARGUMENTS`. Its `main` must call `lifeline.hold`, as `bcpfs` does."""

    def __init__(
        self,
        arguments: Sequence[str],
        *,
        module: str = "bcpfs",
        stdin: int = subprocess.DEVNULL,
        stdout: IO[bytes] | int | None = subprocess.DEVNULL,
        stderr: IO[bytes] | int | None = None,
        environment: Mapping[str, str] | None = None,
        inherits: Sequence[int] = (),
        program: str | None = None,
    ) -> None:
        """`program` runs in place of `python -m MODULE`."""
        command = [program] if program else [sys.executable, "-P", "-m", module]
        theirs, self._lifeline = os.pipe()
        variables = {"OPENBLAS_NUM_THREADS": "1", **os.environ, **(environment or {})}
        variables[lifeline.VARIABLE] = str(theirs)
        try:
            self.process = subprocess.Popen(
                [*command, *arguments],
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                env=variables,
                pass_fds=[theirs, *inherits],
                # Ctrl-C reaches us alone, and we stop the children in order.
                start_new_session=True,
            )
        finally:
            os.close(theirs)

    @property
    def pid(self) -> int:
        return self.process.pid

    @property
    def is_running(self) -> bool:
        return self.process.poll() is None

    def signal(self, number: int) -> None:
        self.process.send_signal(number)

    async def wait(self) -> int:
        while (status := self.process.poll()) is None:  # noqa: ASYNC110 - works on any loop
            await asyncio.sleep(_POLL_S)
        return status

    def kill(self) -> None:
        """SIGKILL, and reap."""
        self.process.kill()
        self.process.wait()
        if self._lifeline >= 0:
            os.close(self._lifeline)
            self._lifeline = -1

    async def stop(self, grace_s: float = 8.0) -> None:
        """SIGTERM, and SIGKILL if it lingers."""
        try:
            self.signal(signal.SIGTERM)
            self.signal(signal.SIGCONT)
            await asyncio.wait_for(self.wait(), grace_s)
        except TimeoutError:
            pass
        finally:
            self.kill()
