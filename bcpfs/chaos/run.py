"""One scenario from start to report."""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Literal

from bcpfs.chaos.director import Narrator, perform
from bcpfs.chaos.faults import docker
from bcpfs.chaos.faults.containers import ComposeTestbed
from bcpfs.chaos.faults.testbed import Testbed
from bcpfs.chaos.timeline import Timeline
from bcpfs.chaos.timeline_file import load_timeline
from bcpfs.chaos.verdict.judging import judge
from bcpfs.chaos.verdict.report import ChaosReport
from bcpfs.cluster.earlier import NoHistoryError, from_history, installed
from bcpfs_ledger.errors import InputError
from bcpfs_node.process import eventloop


def run_chaos(
    scenario: str | Path | Timeline,
    *,
    on: Literal["local", "compose"] = "local",
    folder: str | Path | None = None,
    within_ms: float | None = None,
    earlier: str | Path | None = None,
    narrate: Narrator = lambda line: None,
) -> ChaosReport:
    """Play a built-in scenario, or a timeline's file, on a new cluster, and judge the run.

    `folder` keeps the cluster's logs and disks. With `within_ms`, a slower recovery is a failure.
    An upgrade starts from the `bcpfs` command `earlier`, or else from the git history's release.
    On Compose the nodes are containers of the image `$BCPFS_IMAGE`, and `earlier` is an image too.
    """
    timeline = scenario if isinstance(scenario, Timeline) else load_timeline(scenario)
    with ExitStack() as stack:
        folder = folder or stack.enter_context(tempfile.TemporaryDirectory(prefix="bcpfs-chaos-"))
        testbed_of: Callable[..., Testbed] = Testbed
        if on == "compose":
            project = docker.Project(docker.compose_command())
            earlier = _earlier_image(earlier) if timeline.has_upgrade else None
            testbed_of = partial(ComposeTestbed, project=project, image=docker.own_image(narrate))
        elif on == "local":
            earlier = _earlier_command(earlier, stack) if timeline.has_upgrade else None
        else:
            raise InputError(f"on must be local or compose, not {on!r}")
        narrate(f"Starting {timeline.cluster.operators} nodes and the radio")
        record = eventloop.run(perform(timeline, Path(folder), narrate, earlier, testbed_of))
        return judge(timeline, record, within_ms)


def _earlier_command(earlier: str | Path | None, stack: ExitStack) -> str:
    if earlier is not None:
        return str(installed(earlier))
    unpacked = stack.enter_context(tempfile.TemporaryDirectory(prefix="bcpfs-earlier-"))
    return str(from_history(Path(unpacked)))


def _earlier_image(earlier: str | Path | None) -> str:
    if earlier is None:
        raise NoHistoryError("on Compose, name the earlier release's image with --earlier")
    if not docker.has_image(str(earlier)):
        raise InputError(f"there is no image {earlier} to upgrade from")
    return str(earlier)
