"""What msgspec's way of leaving out defaults asks of a record, if its bytes are to stay put."""

import bcpfs_contracts.origins
import bcpfs_contracts.proofs  # noqa: F401 - defines records
import bcpfs_node.production.packets  # noqa: F401 - likewise
from bcpfs_contracts.common.genesis import Genesis, Rules
from bcpfs_ledger.encoding import Record


def descendants(kind):
    for child in kind.__subclasses__():
        yield child
        yield from descendants(child)


RECORDS = [one for one in descendants(Record) if not one.__module__.startswith("tests")]


def test_no_record_outgrows_a_one_byte_map_header():
    # The header's width follows the fields declared, not those written.
    def width(kind):
        return len(kind.__struct_fields__) + (kind.__struct_config__.tag is not None)

    assert [kind for kind in (*RECORDS, Genesis, Rules) if width(kind) > 15] == []


def test_no_default_is_a_number_that_python_may_hold_twice():
    # A default is recognised by identity, and only small integers are sure to be shared.
    defaults = [(kind, value) for kind in RECORDS for value in kind.__struct_defaults__]
    assert [pair for pair in defaults if type(pair[1]) is int and not 0 <= pair[1] <= 256] == []
