from hypothesis import given
from hypothesis import strategies as st

from bcpfs_ledger import merkle
from bcpfs_ledger.encoding import digest

lists = st.lists(st.binary(max_size=3), max_size=20)


def reference_root(items):
    """Top down, splitting at the largest power of two below the length, as RFC 6962 does."""
    if len(items) == 1:
        return digest(b"merkle-leaf", items[0])
    split = 1 << (len(items) - 1).bit_length() - 1
    return digest(b"merkle-node", reference_root(items[:split]), reference_root(items[split:]))


def test_every_item_of_every_size_has_a_short_path_to_the_root():
    for size in range(1, 35):
        items = [bytes([number]) for number in range(size)]
        assert merkle.root(items) == reference_root(items)
        for index, item in enumerate(items):
            path = merkle.path(items, index)
            assert merkle.root_from(item, path) == merkle.root(items)
            assert merkle.root_from(b"other", path) != merkle.root(items)
            assert len(path) <= (size - 1).bit_length()


@given(lists, lists)
def test_roots_are_equal_only_for_equal_lists(one, other):
    assert (merkle.root(one) == merkle.root(other)) == (one == other)


def test_repeating_the_odd_last_item_changes_the_root():
    assert merkle.root([b"a", b"b", b"c"]) != merkle.root([b"a", b"b", b"c", b"c"])


def test_an_inner_node_does_not_pass_for_an_item():
    inner = merkle.root([b"a"]) + merkle.root([b"b"])
    assert merkle.root_from(inner, ()) != merkle.root([b"a", b"b"])
