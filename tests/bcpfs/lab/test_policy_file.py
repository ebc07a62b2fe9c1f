"""Loading a researcher's scheduler, and what is said when it goes wrong."""

import pytest

from bcpfs.lab.policy import FULL_QUEUE_BITS, PolicyFile
from bcpfs_ledger.errors import InputError

HEAD = "import numpy as np\ndef weights(average_bps, queue_bits, homes):\n"


def load(tmp_path, text):
    (tmp_path / "mine.py").write_text(text)
    return PolicyFile(tmp_path / "mine.py")


def test_it_sees_averages_above_zero_and_finite_queues(tmp_path):
    policy = load(tmp_path, HEAD + "    return (1 + homes) * queue_bits / average_bps")
    assert policy.weights(1, [0, 4], [8, 8], [0, 1]).tolist() == [8, 4]
    assert policy.weights(2, [1, 1], None, [0, 0]).tolist() == [FULL_QUEUE_BITS] * 2


def test_a_lone_function_may_have_any_name_and_prints_stay_out_of_results(tmp_path, capsys):
    policy = load(tmp_path, "def mine(a, q, h):\n    print('hello')\n    return [1, 2]")
    assert policy.weights(1, [1, 1], None, [0, 0]).tolist() == [1, 2]
    assert capsys.readouterr() == ("", "hello\n")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 // 0", r"mine.py, line 3: in slot 7, ZeroDivisionError"),
        ("raise SystemExit(0)", r"mine.py, line 3: in slot 7, SystemExit"),
        ("return np.ones(3)", r"mine.py: in slot 7, it returned shape \(3,\), not \(2,\)"),
        ("return 1.0", r"mine.py: in slot 7, it returned shape \(\)"),
        ("pass", r"mine.py: in slot 7, it returned NoneType"),
        ("return [[1], [1, 2]]", r"mine.py: in slot 7, it returned list"),
        ("return [1, -2]", r"mine.py: in slot 7, weight \[1\] is -2"),
        ("return np.sqrt(-average_bps)", r"mine.py: in slot 7, weight \[0\] is NaN"),
        ("return average_bps / 0", r"mine.py: in slot 7, weight \[0\] is inf"),
    ],
)
def test_a_fault_names_the_file_and_the_slot(tmp_path, body, message):
    policy = load(tmp_path, f"{HEAD}    {body}")
    with pytest.raises(InputError, match=message):
        policy.weights(7, [1, 1], None, [0, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must define weights"),
        ("def weights(:", "while loading, SyntaxError"),
        ("import no_such_module", "line 1: while loading, ModuleNotFoundError"),
        ("def weights(average_bps): ...", r"must be weights\(average_bps, queue_bits, homes\)"),
        ("#" * 2**21, "at most"),
    ],
    ids=range(5),
)
def test_a_file_without_a_usable_function_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"mine.py.*{message}"):
        load(tmp_path, text)
