"""Ending with the process that started us, even if that one is killed outright.

The parent holds the writing end of a pipe and never writes. When it dies, for whatever reason, the
kernel closes that end and the child reads end-of-file.
"""

import os
import signal
import threading
import time

VARIABLE = "BCPFS_LIFELINE_FD"
_GRACE_S = 5


def hold() -> None:
    """If a parent gave us a lifeline: get SIGTERM when it breaks, and SIGKILL if we linger."""
    descriptor = os.environ.pop(VARIABLE, None)
    if descriptor is not None:
        threading.Thread(target=_watch, args=(int(descriptor),), daemon=True).start()


def _watch(descriptor: int) -> None:
    os.read(descriptor, 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_S)
    os.kill(os.getpid(), signal.SIGKILL)
