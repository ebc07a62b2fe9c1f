"""`node.toml`: the settings that are one operator's own business."""

import re
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from bcpfs_contracts.common.genesis import Address
from bcpfs_ledger.choices import with_choices
from bcpfs_ledger.encoding import Name, require_format
from bcpfs_ledger.errors import InputError
from bcpfs_node.files import read_text

FORMAT = 1
MAX_WORKERS = 256


def split_address(address: str, lowest_port: int = 1) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and len(port) < 6 and lowest_port <= int(port) < 65536):
        raise InputError(f"{address} is not HOST:PORT, with a port from 1 to 65535")
    return host.strip("[]"), int(port)


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the file. An unknown key in it is refused by name."""


class Api(Section, frozen=True, kw_only=True):
    listen: Address = "127.0.0.1:8101"
    tls: bool = False
    """Serve HTTPS, with the folder's `tls/cert.pem` and `tls/key.pem`."""
    address: Address | None = None
    """Where clients find the API, if not where it listens."""

    def __post_init__(self) -> None:
        split_address(self.address or self.listen)
        split_address(self.listen)


class Limits(Section, frozen=True, kw_only=True):
    """What a client of the API may ask."""

    body_bytes: Annotated[int, Meta(ge=1024, le=1 << 30)] = 4 << 20
    requests_per_s: Annotated[int, Meta(ge=1, le=10**9)] = 5000
    """For each odu or admin token."""
    reader_requests_per_s: Annotated[int, Meta(ge=1, le=10**9)] = 500
    """For each read token, and each address that calls without a token."""
    connections: Annotated[int, Meta(ge=1, le=10**5)] = 512
    streams: Annotated[int, Meta(ge=1, le=10**5)] = 128
    """Event streams and WebSockets, for each token."""
    client_timeout_s: Annotated[float, Meta(gt=0, le=86_400)] = 10
    """To send a first request, to send a body, and to take any of an answer."""
    idle_timeout_s: Annotated[float, Meta(gt=0, le=86_400)] = 120
    """Between requests on one connection."""


class Peers(Section, frozen=True, kw_only=True):
    listen: Address = "127.0.0.1:7101"
    addresses: dict[str, Address] = {}
    """Where to dial a peer, if not at the address in its public record."""

    def __post_init__(self) -> None:
        for address in (self.listen, *self.addresses.values()):
            split_address(address)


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
    keep_global_blocks: Annotated[int, Meta(ge=0)] = 0
    """Likewise of the global chain, which holds the lines of statements."""
    archive: Annotated[str, Meta(min_length=1, max_length=1024)] | None = None
    """A folder that takes each block before it is pruned. Relative to the node's."""

    def __post_init__(self) -> None:
        if self.archive and not self.archive.isprintable():
            raise InputError("archive must be a folder's path")

    def for_global(self) -> "Storage":
        """The global chain's blocks take longer to run again, so it has more snapshots."""
        return Storage(
            snapshot_blocks=min(self.snapshot_blocks, 50), keep_blocks=self.keep_global_blocks
        )


class Workers(Section, frozen=True, kw_only=True):
    count: Annotated[int, Meta(ge=0, le=MAX_WORKERS)] = 0
    """Processes that host the regions. With none, the main process does."""
    listen: Address | None = None
    """Where the node awaits workers that have folders of their own. Unset, it starts its own."""
    address: Address | None = None
    """Where those find it, if not where it listens."""
    first_port: Annotated[int, Meta(ge=1, le=65536 - MAX_WORKERS)] | None = None
    """Where peers reach the first of its own; the others follow. Unset, on any free ports."""
    regions: dict[Name, Annotated[int, Meta(ge=1)]] = {}
    """The worker of each region that is not left to the node to place."""

    def __post_init__(self) -> None:
        for address in filter(None, (self.listen, self.address)):
            split_address(address)
        for region, worker in self.regions.items():
            if worker > self.count:
                raise InputError(f"{region} is given to worker {worker}, but count is {self.count}")

    @property
    def are_children(self) -> bool:
        """Whether the node starts them itself, on its own folder."""
        return self.count > 0 and self.listen is None


class Config(Section, frozen=True, kw_only=True):
    format: int = FORMAT
    name: Name
    api: Api = Api()
    peers: Peers = Peers()
    consensus: Consensus = Consensus()
    storage: Storage = Storage()
    limits: Limits = Limits()
    workers: Workers = Workers()


def read_config(path: Path) -> Config:
    text = read_text(path)
    try:
        table = tomllib.loads(text)
        require_format("the file", table.get("format", FORMAT), FORMAT)
        return msgspec.convert(table, Config)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {explained(error)}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def explained(error: msgspec.ValidationError) -> str:
    """What is wrong with a setting, and for an unknown key, what may have been meant."""
    text = re.sub(r"`str` matching regex '.*:\[0-9\].*'", "HOST:PORT", with_choices(error, Config))
    text = re.sub(r"`str` matching regex '.*'", "a name of letters, digits and _.:-", text)
    unknown = re.search(r"unknown field `(.*?)`(?: - at `\$\.(\w+)`)?", text)
    if unknown is None:
        return text
    key, table = unknown.groups()
    settings = msgspec.to_builtins(Config(name="any"))
    for name, keys in settings.items():
        if isinstance(keys, dict) and key in keys:
            return f"{text}: it belongs under [{name}]"
    close = get_close_matches(key.lower(), settings[table] if table else settings, 1)
    return f"{text}: did you mean {close[0]}?" if close else text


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
