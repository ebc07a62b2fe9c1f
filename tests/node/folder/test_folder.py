"""A node's files as people edit them."""

import pytest

from bcpfs import Blueprint, Cluster, InputError
from bcpfs_node.folder.config import Config, read_config, to_toml


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    cluster = Cluster.create(tmp_path_factory.mktemp("net"), Blueprint(operators=1, users=1))
    cluster.ports.release()
    return cluster.node("op1")


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "node.toml").write_text(text, encoding)
    return read_config(tmp_path / "node.toml")


def test_a_typo_in_any_key_or_table_is_refused_by_name(tmp_path):
    lines = to_toml(Config(name="op1")).splitlines()
    for place, line in enumerate(lines):
        if key := line.partition(" = ")[0].strip("[]"):
            misspelt = [*lines[:place], line.replace(key, key + "x", 1), *lines[place + 1 :]]
            with pytest.raises(InputError, match=f"`{key}x`.*did you mean {key}"):
                read(tmp_path, "\n".join(misspelt))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[api]\nlisten = 8101", r"api\.listen"),
        ('[api]\nlisten = "localhost"', r"HOST:PORT.*api\.listen"),
        ('[peers]\nlisten = "localhost:99999"', "localhost:99999"),
        ('[api]\ntls = "yes"', r"api\.tls"),
        ("[limits]\nconnections = 0", r"limits\.connections"),
        ("[limits]\nidle_timeout_s = nan", r"limits\.idle_timeout_s"),
        ("[api]\nconnections = 9", r"`connections`.*belongs under \[limits\]"),
        ("[consensus]\nelection_ms = 100", "three times heartbeat_ms"),
        ("format = 2\nnews = 1", "format version 2"),
        ("[api", "node.toml"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, f'name = "op1"\n{text}')


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_by_windows_editors_read_the_same(folder, encoding):
    def contents():
        return folder.config(), folder.genesis(), folder.keys()[0].seed, folder.token("odu")

    before = contents()
    (key,) = folder.path.glob("keys/*")
    for path in (folder.config_file, folder.genesis_file, key, folder.token_path("odu")):
        saved = path.read_bytes()
        path.write_text(saved.decode(), encoding, newline="\r\n")
        assert contents() == before
        path.write_bytes(saved)


def test_a_key_that_others_can_read_is_refused(folder):
    (key,) = folder.path.glob("keys/*")
    key.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        folder.keys()
    key.chmod(0o600)
