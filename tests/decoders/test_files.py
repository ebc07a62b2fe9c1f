"""A file that a person can edit is either read, or refused with an `InputError`."""

import tomllib
from contextlib import suppress

import pytest
from hypothesis import given

from bcpfs import Blueprint, Cluster
from bcpfs.deploy import ceremony
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_contracts.origins import origin
from bcpfs_ledger.errors import InputError
from bcpfs_node.credentials import read_genesis
from bcpfs_node.folder.config import read_config, to_toml
from bcpfs_node.folder.layout import read_key
from tests.decoders.fuzz import as_json, damaged, edited, mutated_json, randoms


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    cluster = Cluster.create(tmp_path_factory.mktemp("files"), Blueprint(operators=2, users=1))
    cluster.ports.release()
    ceremony.make_key(cluster.folder / "op9", "op9", "127.0.0.1:1")
    return cluster.node("op1")


def read_as(reader, folder, content):
    """What `reader` makes of a file with this content, or None if it names the file and refuses."""
    path = folder.path / "changed"
    path.touch(0o600)
    path.write_bytes(content)
    try:
        return reader(path)
    except InputError as error:
        assert str(path) in str(error)
        return None


@given(randoms)
def test_a_genesis_that_is_accepted_can_start_its_chains(folder, random):
    for _ in range(3):
        content = mutated_json(folder.genesis_file.read_bytes(), random)
        if genesis := read_as(read_genesis, folder, content):
            for chain in (GLOBAL, *(region.name for region in genesis.regions)):
                assert len(origin(genesis, chain).state.hash) == 32


def toml_of(value):
    if isinstance(value, dict):
        pairs = (b"%b = %b" % (as_json(key), toml_of(item)) for key, item in value.items())
        return b"{%b}" % b", ".join(pairs)
    return as_json(value)


@given(randoms)
def test_settings_that_are_accepted_can_be_written_and_read_again(folder, random):
    text = folder.config_file.read_text()
    contents = [damaged(text.encode(), random) for _ in range(2)]
    with suppress(AttributeError):
        table = edited(tomllib.loads(text), random)
        contents.append(b"\n".join(b"%b = %b" % (as_json(k), toml_of(v)) for k, v in table.items()))
    for content in contents:
        if config := read_as(read_config, folder, content):
            assert read_as(read_config, folder, to_toml(config).encode()) == config


@given(randoms)
def test_a_key_file_gives_a_whole_key_and_a_record_only_what_was_signed(folder, random):
    (key_file,) = (folder.path / "keys").iterdir()
    key = read_as(read_key, folder, mutated_json(key_file.read_bytes(), random))
    assert key is None or len(key.seed) == 32
    record_file = folder.path.with_name("op9") / ceremony.RECORD_FILE
    record = read_as(ceremony.read_record, folder, mutated_json(record_file.read_bytes(), random))
    assert record in (None, ceremony.read_record(record_file))
