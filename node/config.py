"""`node.toml`: the settings that are one operator's own business."""

import tomllib
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from contracts.genesis import Address
from ledger.encoding import Name, require_format
from ledger.errors import InputError

FORMAT = 1


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the file. An unknown key in it is refused by name."""


class Api(Section, frozen=True, kw_only=True):
    listen: Address = "127.0.0.1:8101"


class Peers(Section, frozen=True, kw_only=True):
    listen: Address = "127.0.0.1:7101"
    addresses: dict[str, Address] = {}
    """Where to dial a peer, if not at the address in its public record."""


class Consensus(Section, frozen=True, kw_only=True):
    heartbeat_ms: Annotated[int, Meta(ge=20, le=60_000)] = 100
    election_ms: Annotated[int, Meta(ge=60, le=600_000)] = 400

    def __post_init__(self) -> None:
        if self.election_ms < 3 * self.heartbeat_ms:
            raise InputError("election_ms must be at least three times heartbeat_ms")


class Storage(Section, frozen=True, kw_only=True):
    snapshot_blocks: Annotated[int, Meta(ge=1, le=10**6)] = 250
    """Blocks between snapshots, and so the most that a restart runs again."""
    keep_blocks: Annotated[int, Meta(ge=0)] = 0
    """Edge blocks to keep once they are settled. 0 keeps all."""


class Config(Section, frozen=True, kw_only=True):
    format: int = FORMAT
    name: Name
    api: Api = Api()
    peers: Peers = Peers()
    consensus: Consensus = Consensus()
    storage: Storage = Storage()


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not 0 < int(port) < 65536:
        raise InputError(f"{address} has no valid port")
    return host.strip("[]"), int(port)


def read_text(path: Path) -> str:
    """A file's text, also as Windows editors save it: with a byte-order mark, or in UTF-16."""
    data = path.read_bytes()
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8; save it as UTF-8") from None


def read_config(path: Path) -> Config:
    text = read_text(path)
    try:
        table = tomllib.loads(text)
        require_format("the file", table.get("format", FORMAT), FORMAT)
        return msgspec.convert(table, Config)
    except (tomllib.TOMLDecodeError, msgspec.ValidationError, InputError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def to_toml(config: Config) -> str:
    def value_of(value: object) -> str:
        if isinstance(value, dict):
            pairs = (f"{value_of(key)} = {value_of(item)}" for key, item in value.items())
            return "{" + ", ".join(pairs) + "}"
        return msgspec.json.encode(value).decode()

    lines = []
    for key, value in msgspec.to_builtins(config).items():
        if isinstance(value, dict):
            lines += ["", f"[{key}]"]
            lines += [f"{k} = {value_of(v)}" for k, v in value.items() if v is not None]
        else:
            lines.append(f"{key} = {value_of(value)}")
    return "\n".join(lines) + "\n"
