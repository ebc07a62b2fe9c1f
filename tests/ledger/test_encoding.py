"""The bytes of every record, which hashes, signatures and old disks all depend on."""

from hashlib import blake2b

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import Struct, structs
from nacl.signing import VerifyKey

from bcpfs_ledger.ballots import Ballot, acknowledgement
from bcpfs_ledger.blocks import Block, Header
from bcpfs_ledger.certificates import EventProof, Lineage
from bcpfs_ledger.encoding import (
    MAX_COUNT,
    Name,
    Record,
    decode,
    digest,
    encode,
    encode_in_order,
    require_format,
)
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import SigningKey
from bcpfs_ledger.machine import Snapshot
from tests.ledger import samples

CERTIFICATE = samples.certificate(samples.result())
RECORDS = [
    samples.BLOCK,
    samples.FIRST,
    samples.proposal(samples.BLOCK),
    samples.mandate(trial=True),
    CERTIFICATE,
    EventProof.of(samples.EVENTS, 1, CERTIFICATE),
    Lineage(samples.CHAIN, samples.FIRST, (samples.TRANSITION,)),
    Snapshot(CERTIFICATE, (), b"state"),
]
GOLDEN = {
    "Block": "a2f78881ad49ea84f1592571",
    "ValidatorSet": "7d65f4a8c14e7035bbea95ec",
    "SignedProposal": "10fc939e80652458ec836d14",
    "VoteQuorum": "d8b0a953f02c69128bddd49f",
    "Certificate": "74c7d834cbdb45dad68d617b",
    "EventProof": "631fe322ddedd0834e30597c",
    "Lineage": "7abfdf890c01d3a14c67d0b2",
    "Snapshot": "d7209e840940052fbb158479",
    "block hash": "4f3179ed8774c72483552b0d",
    "set": "855e3719425d7dcc9d34550b",
}
"""If one of these changes, stored chains can no longer be verified."""


def plain(value):
    """What the format says a record is: its fields in order, but for those at their default."""
    if isinstance(value, Struct):
        fields = ((field, getattr(value, field.name)) for field in structs.fields(value))
        return {field.name: plain(item) for field, item in fields if item != field.default}
    return [plain(item) for item in value] if isinstance(value, tuple) else value


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: type(record).__name__)
def test_another_msgpack_library_gives_the_same_bytes(record):
    assert encode(record) == msgpack.packb(plain(record))
    assert decode(encode(record), type(record)) == record


@given(st.integers(0, MAX_COUNT), st.text(max_size=64), st.booleans())
def test_every_number_and_text_takes_its_shortest_form(number, name, trial):
    ballot = Ballot(0, number, name, number, None, trial)
    assert encode(ballot) == msgpack.packb(plain(ballot))


def test_a_record_sent_in_another_form_keeps_its_hash():
    shuffled = dict(reversed(plain(samples.BLOCK).items()))
    padded = msgpack.packb(shuffled).replace(b"height\x01", b"height\xcd\x00\x01")
    assert padded != encode(samples.BLOCK)
    assert decode(padded, Block).hash == samples.BLOCK.hash


def test_the_bytes_of_a_header_and_an_acknowledgement_never_change():
    one, two = b"\x01" * 32, b"\x02" * 32
    assert encode(Header(300, one, two)) == (
        b"\x83\xa6height\xcd\x01\x2c\xa6parent\xc4\x20%b\xb1transactions_root\xc4\x20%b"
        % (one, two)
    )
    assert acknowledgement(1, 2, 3, one) == b"\x94\x01\x02\x03\xc4\x20" + one


def test_hashes_and_signed_records_never_change():
    found = {type(record).__name__: digest(b"pin", encode(record)).hex()[:24] for record in RECORDS}
    found |= {"block hash": samples.BLOCK.hash.hex()[:24], "set": samples.FIRST.hash.hex()[:24]}
    assert found == GOLDEN


def test_a_hash_is_personalised_blake2b():
    assert digest(b"block", b"a", b"b") == blake2b(b"ab", digest_size=32, person=b"block").digest()


def test_a_signature_is_plain_ed25519_over_the_kind_the_chain_and_the_payload():
    # The key of test 1 in RFC 8032, section 7.1.
    seed = "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60"
    key = SigningKey(bytes.fromhex(seed))
    assert key.public.hex() == "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a"
    framed = b"bcpfs/1 vote\0" + samples.CHAIN + b"payload"
    assert VerifyKey(key.public).verify(framed, key.sign(samples.CHAIN, b"vote", b"payload"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"height": -1}, "height"),
        ({"height": MAX_COUNT + 1}, "height"),
        ({"height": 1.0}, "height"),
        ({"parent": b"short"}, "parent"),
        ({"extra": 1}, "extra"),
        ({"transactions": [plain(samples.TRANSACTION)] * 65}, "transactions"),
    ],
)
def test_a_bad_field_is_refused_by_name(change, cause):
    with pytest.raises(InputError, match=cause):
        decode(msgpack.packb(plain(samples.BLOCK) | change), Block)


@pytest.mark.parametrize("data", [b"", encode(samples.BLOCK)[:-1], encode(samples.BLOCK) + b"\0"])
def test_missing_or_spare_bytes_are_refused(data):
    with pytest.raises(InputError, match="malformed"):
        decode(data, Block)


@pytest.mark.parametrize("name", ["", "op1\n", "-op", "op 1", "../op", "o" * 65, "\x1b[2J"])
def test_a_name_is_safe_in_paths_and_terminals(name):
    with pytest.raises(InputError):
        decode(encode(name), Name)


def test_an_unknown_format_version_is_refused_by_name():
    require_format("the genesis file", 1, 1)
    with pytest.raises(InputError, match="the genesis file has format version 2"):
        require_format("the genesis file", 2, 1)


class _Holdings(Record, frozen=True):
    by_region: dict[str, dict[str, int]]


def test_equal_records_have_equal_bytes_however_their_dicts_were_filled():
    one = _Holdings({"r1": {"a": 1, "b": 2}, "r2": {}})
    other = _Holdings({"r2": {}, "r1": {"b": 2, "a": 1}})
    assert one == other and encode(one) == encode(other)
    assert list(decode(encode_in_order(other), _Holdings).by_region) == ["r2", "r1"]
