"""One scenario from start to report."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from bcpfs.chaos.director import Narrator, perform
from bcpfs.chaos.timeline import Timeline
from bcpfs.chaos.timeline_file import load_timeline
from bcpfs.chaos.verdict.judging import judge
from bcpfs.chaos.verdict.report import ChaosReport
from bcpfs.cluster.earlier import from_history, installed
from bcpfs_node.process import eventloop


def run_chaos(
    scenario: str | Path | Timeline,
    *,
    folder: str | Path | None = None,
    within_ms: float | None = None,
    earlier: str | Path | None = None,
    narrate: Narrator = lambda line: None,
) -> ChaosReport:
    """Play a built-in scenario, or a timeline's file, on a new local cluster, and judge the run.

    `folder` keeps the cluster's logs and disks. With `within_ms`, a slower recovery is a failure.
    An upgrade starts from the `bcpfs` command `earlier`, or else from the git history's release.
    """
    timeline = scenario if isinstance(scenario, Timeline) else load_timeline(scenario)
    with ExitStack() as stack:
        folder = folder or stack.enter_context(tempfile.TemporaryDirectory(prefix="bcpfs-chaos-"))
        program = None
        if timeline.has_upgrade and earlier is not None:
            program = installed(earlier)
        elif timeline.has_upgrade:
            unpacked = stack.enter_context(tempfile.TemporaryDirectory(prefix="bcpfs-earlier-"))
            program = from_history(Path(unpacked))
        narrate(f"Starting {timeline.cluster.operators} nodes and the radio")
        record = eventloop.run(perform(timeline, Path(folder), narrate, program))
        return judge(timeline, record, within_ms)
