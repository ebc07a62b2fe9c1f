"""One operator's folder.

node.toml       its settings
genesis.json    the network's founding file, the same for all
keys/*.key      its Ed25519 keys (0600)
tokens/         the API's bearer tokens (0600)
tls/            cert.pem and key.pem, if the API has TLS; ca.pem, if a private authority issued them
data/           one SQLite file and one folder of snapshots per chain
workers.key     admits its workers, if those have folders of their own (0600)
node.pid        while it runs

Such a worker's folder has node.toml, genesis.json, workers.key and data/, and none of the rest.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec

from bcpfs_contracts.common.genesis import Genesis
from bcpfs_ledger.encoding import require_format
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import SigningKey
from bcpfs_node.credentials import read_genesis
from bcpfs_node.files import locked, make_folder, read_text, sync_folder, write_atomically
from bcpfs_node.folder.config import Config, read_config, split_address, to_toml
from bcpfs_node.folder.tokens import ROLES, TokenFiles, TokenRole

_KEY_FORMAT = 1


class _KeyFile(msgspec.Struct):
    format: int
    ed25519_seed: Annotated[bytes, msgspec.Meta(min_length=32, max_length=32)] | None = None


def read_key(path: Path) -> SigningKey:
    if path.stat().st_mode & 0o077:
        raise InputError(f"{path} is open to other users: run chmod 600 on it")
    try:
        stored = msgspec.json.decode(read_text(path), type=_KeyFile)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a key file: {error}") from None
    require_format(str(path), stored.format, _KEY_FORMAT)
    if stored.ed25519_seed is None:
        raise InputError(f"{path} is not a key file: it has no ed25519_seed")
    return SigningKey(stored.ed25519_seed)


def _write_key(path: Path, key: SigningKey) -> None:
    content = msgspec.json.encode(_KeyFile(_KEY_FORMAT, key.seed))
    write_atomically(path, content + b"\n", secret=True)


@dataclass(frozen=True)
class NodeFolder:
    path: Path

    @property
    def config_file(self) -> Path:
        return self.path / "node.toml"

    @property
    def genesis_file(self) -> Path:
        return self.path / "genesis.json"

    @property
    def tokens(self) -> TokenFiles:
        return TokenFiles(self.path / "tokens")

    @property
    def certificate_file(self) -> Path:
        return self.path / "tls" / "cert.pem"

    @property
    def tls_key_file(self) -> Path:
        return self.path / "tls" / "key.pem"

    @property
    def workers_key_file(self) -> Path:
        return self.path / "workers.key"

    @property
    def is_workers(self) -> bool:
        """Whether it is a worker's folder, and not a node's."""
        return self.workers_key_file.exists() and not (self.path / "keys").exists()

    @property
    def pid_file(self) -> Path:
        return self.path / "node.pid"

    @property
    def data(self) -> Path:
        return self.path / "data"

    def archive(self) -> Path | None:
        name = self.config().storage.archive
        return self.path / name if name else None

    @property
    def _unused_mark(self) -> Path:
        return self.data / "unused"

    def create(self, config: Config, genesis: Genesis, key: SigningKey | None = None) -> None:
        """Make the folder ready for its first start. `key` is None if it holds one already."""
        if self.config_file.exists():
            raise InputError(f"{self.path} already holds a node")
        if key is not None:
            self.add_first_key(key)
        write_atomically(self.genesis_file, genesis.to_json())
        for role in ROLES:
            if not self.token_path(role).exists():
                self.tokens.issue(role)
        if config.workers.listen is not None:
            self.workers_key()
        self.write_config(config)

    def add_first_key(self, key: SigningKey) -> None:
        """`key` must be new: only of a new key is it known that it has signed nothing."""
        make_folder(self.data)
        self.add_key(key)
        write_atomically(self._unused_mark, b"This node has never run, so it has signed nothing.\n")

    @property
    def is_unused(self) -> bool:
        """False for an empty `data` too: that is a lost disk, whose owner may have signed."""
        return self._unused_mark.exists()

    def mark_used(self) -> None:
        self._unused_mark.unlink(missing_ok=True)
        sync_folder(self.data)

    def config(self) -> Config:
        if not self.config_file.is_file():
            raise InputError(f"{self.path} is not a node's folder: it has no node.toml")
        return read_config(self.config_file)

    def write_config(self, config: Config) -> None:
        write_atomically(self.config_file, to_toml(config).encode())

    def genesis(self) -> Genesis:
        return read_genesis(self.genesis_file)

    def token_path(self, role: TokenRole) -> Path:
        return self.tokens.folder / role

    def token(self, role: TokenRole = "admin") -> str:
        return self.tokens.read(role)

    def ca_file(self) -> Path | None:
        """What a client must trust. None without TLS."""
        if not self.config().api.tls:
            return None
        authority = self.certificate_file.with_name("ca.pem")
        return authority if authority.exists() else self.certificate_file

    def url(self) -> str:
        """Where a client on this machine finds the API."""
        api = self.config().api
        host, port = split_address(api.address or api.listen)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        scheme = "https" if api.tls else "http"
        return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"

    def keys(self) -> list[SigningKey]:
        keys = [read_key(path) for path in sorted((self.path / "keys").glob("*.key"))]
        if not keys:
            raise InputError(f"{self.path / 'keys'} holds no key")
        return keys

    def add_key(self, key: SigningKey) -> Path:
        path = self.path / "keys" / f"{key.public.hex()[:16]}.key"
        make_folder(path.parent, secret=True)
        _write_key(path, key)
        return path

    def workers_key(self) -> SigningKey:
        """A node's is made when it is first needed."""
        if not self.workers_key_file.exists():
            _write_key(self.workers_key_file, SigningKey.generate())
        return read_key(self.workers_key_file)

    @contextmanager
    def locked(self) -> Iterator[int]:
        """Be the only process on this folder."""
        with locked(self.path, self._pid) as descriptor:
            # A full disk must not stop the node from starting: the file is only for people.
            try:
                self.pid_file.write_text(f"{os.getpid()}\n")
            except OSError:
                self.pid_file.unlink(missing_ok=True)
            try:
                yield descriptor
            finally:
                self.pid_file.unlink(missing_ok=True)

    def _pid(self) -> str:
        return f" (pid {self.pid_file.read_text().strip()})" if self.pid_file.exists() else ""
