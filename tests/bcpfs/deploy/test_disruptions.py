"""Under Kubernetes, neither a drain nor a new image takes a quorum down."""

import os
import subprocess
from pathlib import Path

import pytest
import yaml

KUBECTL = """#!/bin/sh
# Logs its calls. A pod that has been deleted is missing once, and $BROKEN is then missing for good.
shift 2
echo "$*" >> calls
if [ "$1" = delete ]; then shift 2; touch "$@"; exit; fi
pod=${4#pod/}
[ -e "$pod" ] || exit 0
[ "$pod" = "$BROKEN" ] || rm "$pod"
exit 1
"""


def objects_of(kind):
    texts = [path.read_text() for path in sorted(Path("net/kubernetes").iterdir())]
    return [one for text in texts for one in yaml.safe_load_all(text) if one["kind"] == kind]


@pytest.mark.parametrize(
    ("flags", "spare"),
    [(["--operators=4"], 1), (["--operators=7"], 2), (["--serve=r1=op1,op2"], 0)],
)
def test_the_budget_allows_what_every_chain_can_spare(bcpfs, flags, spare):
    bcpfs("init", "net", "--for=kubernetes", "--users=1", *flags)
    (budget,) = objects_of("PodDisruptionBudget")
    assert budget["spec"]["maxUnavailable"] == spare


def test_every_node_and_worker_is_in_the_budget_is_probed_and_waits_for_its_turn(bcpfs):
    bcpfs("init", "net", "--for=kubernetes", "--operators=2", "--workers=1", "--tls")
    selector = objects_of("PodDisruptionBudget")[0]["spec"]["selector"]

    def is_covered(workload):
        labels = workload["spec"]["template"]["metadata"]["labels"]
        (rule,) = selector["matchExpressions"]
        is_ours = labels.items() >= selector["matchLabels"].items()
        return is_ours and (labels[rule["key"]] in rule["values"]) == (rule["operator"] == "In")

    assert [is_covered(one) for one in objects_of("StatefulSet")] == [True] * 4
    assert [is_covered(one) for one in objects_of("Deployment")] == [False]
    for one in objects_of("StatefulSet"):
        (container,) = one["spec"]["template"]["spec"]["containers"]
        is_worker = "--probes=0.0.0.0:8101" in container["args"]
        assert one["spec"]["updateStrategy"] == {"type": "OnDelete"}
        for kind in ("startupProbe", "livenessProbe", "readinessProbe"):
            assert container[kind]["httpGet"]["scheme"] == ("HTTP" if is_worker else "HTTPS")


@pytest.mark.parametrize(("broken", "restarted"), [("", 3), ("op2-w1-0", 2)])
def test_the_script_restarts_an_operator_only_while_all_are_ready(bcpfs, broken, restarted):
    bcpfs("init", "net", "--for=kubernetes", "--operators=3", "--workers=1", "--users=1")
    Path("bin").mkdir()
    for name, text in (("kubectl", KUBECTL), ("sleep", "#!/bin/sh\n")):
        Path("bin", name).write_text(text)
        Path("bin", name).chmod(0o755)
    environment = {"PATH": f"{Path('bin').resolve()}:{os.defpath}", "BROKEN": broken}
    command = ["sh", "net/restart-in-turn.sh", "-n", "bcpfs"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    calls = Path("calls").read_text().splitlines()
    deletions = [f"delete pod op{n}-0 op{n}-w1-0" for n in range(1, restarted + 1)]
    assert [call for call in calls if call.startswith("delete")] == deletions
    between = calls[calls.index(deletions[0]) + 1 : calls.index(deletions[1])]
    assert len(between) == 6 + 2, "every pod is awaited, and the two new ones twice"
    assert (done.returncode, broken in done.stderr) == (bool(broken), True)
