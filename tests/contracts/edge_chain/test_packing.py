import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.transactions import Report
from bcpfs_contracts.edge_chain.packing import ids_of, shortened
from bcpfs_contracts.edge_chain.registration import Registry, User
from bcpfs_contracts.edge_chain.status_reporting import read_report
from bcpfs_ledger.encoding import encode

REGISTRY = Registry(tuple(User(id, f"u{id}", "op1", b"") for id in range(1, 601)), 601)


def report_of(ids, values):
    return Report(1, np.array(ids, "<u4").tobytes(), np.array(values, "<i8").tobytes())


@settings(max_examples=40)
@given(st.sets(st.integers(1, 600), max_size=300), st.sampled_from([2**32 - 1, 2**32, 10**14]))
def test_a_shortened_report_reads_the_same(absent, highest):
    ids = sorted(set(range(1, 601)) - absent)
    full = report_of(ids, [*ids[1:], highest])
    long, short = (read_report("op1", one, REGISTRY) for one in (full, shortened(full)))
    assert ids_of(shortened(full)) == full.users
    assert (short.users, short.values.tolist()) == (len(ids), long.values.tolist())


def test_a_report_of_every_user_shrinks_to_a_third():
    full = report_of(range(1, 601), range(600))
    assert len(encode(shortened(full))) < 0.35 * len(encode(full))


@pytest.mark.parametrize(
    ("runs", "cause"),
    [([1, 2**32 - 1], "at most"), ([2**32 - 1, 2], "malformed"), ([1], "malformed")],
)
def test_runs_that_would_fill_memory_or_wrap_round_are_refused(runs, cause):
    with pytest.raises(RefusedError, match=cause):
        ids_of(Report(1, b"", b"", runs=np.array(runs, "<u4").tobytes()))
