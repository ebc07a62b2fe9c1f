"""What msgspec's way of leaving out defaults asks of a record, if its bytes are to stay put."""

import msgpack
import msgspec
import pytest

import bcpfs_contracts.origins
import bcpfs_contracts.proofs  # noqa: F401 - defines records
import bcpfs_node.production.packets  # noqa: F401 - likewise
from bcpfs_contracts.common.genesis import Genesis, Rules
from bcpfs_contracts.edge_chain.config import RegionConfig
from bcpfs_contracts.global_chain.config import NetworkConfig
from bcpfs_ledger.encoding import Record, encode_wide


def descendants(kind):
    for child in kind.__subclasses__():
        yield child
        yield from descendants(child)


RECORDS = [one for one in descendants(Record) if not one.__module__.startswith("tests")]


def test_no_record_outgrows_a_one_byte_map_header():
    # The header's width follows the fields declared, not those written.
    def width(kind):
        return len(kind.__struct_fields__) + (kind.__struct_config__.tag is not None)

    wide = {kind for kind in (*RECORDS, Genesis, Rules) if width(kind) > 15}
    assert wide <= {RegionConfig, NetworkConfig}, "only these are hashed with encode_wide"


@pytest.mark.parametrize("written", [0, 15, 16, 20])
def test_a_wide_record_is_in_its_shortest_form(written):
    wide = msgspec.defstruct("Wide", [(f"f{n}", int, 0) for n in range(20)], bases=(Record,))
    assert encode_wide(wide(*[1] * written)) == msgpack.packb({f"f{n}": 1 for n in range(written)})


def test_no_default_is_a_number_that_python_may_hold_twice():
    # A default is recognised by identity, and only small integers are sure to be shared.
    defaults = [(kind, value) for kind in RECORDS for value in kind.__struct_defaults__]
    assert [pair for pair in defaults if type(pair[1]) is int and not 0 <= pair[1] <= 256] == []


def test_no_array_has_a_default_that_a_later_msgspec_could_leave_out():
    def may_shrink(kind):
        config = kind.__struct_config__
        return config.array_like and config.omit_defaults and kind.__struct_defaults__

    assert list(filter(may_shrink, RECORDS)) == []


def test_no_record_is_changed_after_it_is_made():
    # Whether `replace` runs `__post_init__` depends on msgspec's version, so it may only check.
    hooks = [kind.__post_init__ for kind in RECORDS if hasattr(kind, "__post_init__")]
    assert hooks and not [hook for hook in hooks if "force_setattr" in hook.__code__.co_names]
