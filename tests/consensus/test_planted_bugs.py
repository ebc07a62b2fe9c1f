"""The checkers can fail: each bug here is planted in the real code, and some seed must catch it."""

from unittest.mock import patch

import pytest
from msgspec.structs import replace

from bcpfs_consensus import deposition, finality, inheritance, replication
from bcpfs_consensus.core import Core
from bcpfs_consensus.messages import TermChange
from bcpfs_ledger import validators
from tests.consensus.checkers.base import Violation
from tests.consensus.simulation import Plan, simulate


def acknowledge_before_sync():
    store_tail = replication.store_tail

    def store_lazily(core, entry):
        asked = core.out.promises
        store_tail(core, entry)
        core.out.promises = asked

    return patch.object(replication, "store_tail", store_lazily)


def forget_the_vote():
    promise = Core.promise

    def store_all_but_the_vote(core, **changes):
        promise(core, **changes)
        core.out.promises = replace(core.promises, vote=None)

    return patch.object(Core, "promise", store_all_but_the_vote)


def show_the_tail_before_sync():
    send = Core.send

    def send_at_once(core, to, message):
        if isinstance(message, TermChange):
            core.send_early((to,), message)
        else:
            send(core, to, message)

    return patch.object(Core, "send", send_at_once)


def shrink_the_quorum():
    return patch("bcpfs_ledger.validators.quorum_size", lambda count, faults: (count + faults) // 2)


def skip_the_check_of_inputs():
    return patch.object(replication, "check_inputs", lambda *_: None)


def skip_the_check_of_validators_signatures():
    return patch("bcpfs_ledger.validators.is_signed", lambda *_: True)


def decide_on_a_bare_quorum():
    return patch("bcpfs_ledger.validators.fast_quorum_size", validators.quorum_size)


def count_the_liars_tail():
    return patch.object(inheritance, "discredited", lambda *_: None)


def pass_over_locks():
    latest = inheritance._latest
    return patch.object(
        inheritance, "_latest", lambda *given: [(one, False) for one, _ in latest(*given)]
    )


def blame_without_looking():
    def compare(core, signer, signed):
        if signed and signed.result != core.tip.certificate.result:
            deposition.accuse(core, finality.WrongResult(signer, signed, core.tip.certificate))

    return patch.object(finality, "_compare_with_certificate", compare)


BUGS = [
    (acknowledge_before_sync, "crashes", "stored before acknowledged"),
    (forget_the_vote, "crashes", "stored before voted"),
    (show_the_tail_before_sync, "crashes", "stored before shown"),
    (shrink_the_quorum, "crashes", "whole quorum|one (leader|decision) per"),
    (skip_the_check_of_inputs, "forge-report", "signed inputs"),
    (skip_the_check_of_validators_signatures, "forge-report", "whole quorum"),
    (blame_without_looking, "crashes", "no honest operator blamed"),
]


@pytest.mark.parametrize(("bug", "theme", "rule"), BUGS)
def test_a_planted_bug_is_caught_and_its_seed_replays(bug, theme, rule):
    seeds = (s for s in range(4000) if theme in (Plan.of(s).theme, *Plan.of(s).attacks))
    with bug():
        with pytest.raises(Violation, match=rule) as caught:
            for seed in seeds:
                simulate(seed)
        with pytest.raises(Violation) as again:
            simulate(seed)
    assert str(again.value) == str(caught.value)
    assert caught.value.__notes__ == [f"replay: python -m tests.consensus.simulation {seed}"]
    simulate(seed)


@pytest.mark.parametrize(
    ("bug", "seed"),
    [(decide_on_a_bare_quorum, 39), (count_the_liars_tail, 232), (pass_over_locks, 55)],
)
def test_twins_catch_a_weaker_rule(bug, seed):
    """Each seed is the first that does. After a change, count up from 0 for the new first."""
    with bug(), pytest.raises(Violation, match=r"one decision per height|blocks come again"):
        simulate(seed, twins=True)
    simulate(seed, twins=True)
