"""Founding a network with no shared key generator.

Each operator makes its own key and passes on a public record. Anyone assembles genesis from the
records. Each operator then checks that genesis lists its record unchanged, and all compare the
network's id, so the assembler is trusted with nothing.
"""

import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import msgspec

from bcpfs_contracts.common.genesis import Genesis, Holding, OperatorRecord, Region, Rules
from bcpfs_contracts.common.protocol import NEWEST, salt_for
from bcpfs_ledger.encoding import Versioned, encode, require_format
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import Keyring, SignatureBytes, SigningKey, is_signed, require_usable
from bcpfs_node.credentials import require_usable_keys
from bcpfs_node.files import filling, read_text, write_atomically
from bcpfs_node.folder.config import Api, Config, Peers, explained, split_address
from bcpfs_node.folder.layout import NodeFolder

T = TypeVar("T")

FORMAT = 1
RECORD_FILE = "record.json"

_NO_CHAIN = bytes(32)
_KIND = b"operator-record"


class _RecordFile(msgspec.Struct, forbid_unknown_fields=True):
    format: int
    operator: OperatorRecord
    signature: SignatureBytes
    """By the record's own key: its maker holds that key, and chose this name and address."""


def _checked(value: T) -> T:
    """Ranges and patterns are checked only on decoding."""
    try:
        return msgspec.json.decode(msgspec.json.encode(value), type=type(value))
    except msgspec.ValidationError as error:
        raise InputError(explained(error)) from None
    except UnicodeError as error:
        raise InputError(str(error)) from None


def make_key(folder: Path, name: str, address: str) -> OperatorRecord:
    """Write a new key and its public record. `address` is where peers will dial this node."""
    if split_address(address)[0] in ("0.0.0.0", "::"):
        raise InputError(f"peers cannot dial {address}: give this machine's name or address")
    key = SigningKey.generate()
    record = _checked(OperatorRecord(name, key.public, address))
    signed = _RecordFile(FORMAT, record, key.sign(_NO_CHAIN, _KIND, encode(record)))
    with filling(folder, "keys are never overwritten") as draft:
        NodeFolder(draft).add_first_key(key)
        write_atomically(
            draft / RECORD_FILE, msgspec.json.format(msgspec.json.encode(signed)) + b"\n"
        )
    return record


def read_record(path: Path) -> OperatorRecord:
    """From a record's file, or the folder that holds it."""
    path = path / RECORD_FILE if path.is_dir() else path
    text = read_text(path)
    try:
        require_format(str(path), msgspec.json.decode(text, type=Versioned).format, FORMAT)
        signed = msgspec.json.decode(text, type=_RecordFile)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is not an operator's record: {error}") from None
    record = signed.operator
    require_usable(record.key, f"{record.name} in {path}")
    if not is_signed(record.key, _NO_CHAIN, _KIND, encode(record), signed.signature):
        raise InputError(f"{path} was changed after it was made: its key did not sign it")
    return record


def assemble(
    records: Sequence[OperatorRecord],
    *,
    regions: Mapping[str, Sequence[str] | None],
    bandwidth_hz: Mapping[str, int],
    rules: Rules,
    faults: int | None = None,
    protocol: int = NEWEST,
) -> Genesis:
    """`regions` has the operators of each, or None for all. Users register once it runs."""
    names = [record.name for record in records]
    owners: dict[str, str] = {}
    for record in records:
        if (owner := owners.setdefault(record.address, record.name)) != record.name:
            raise InputError(f"{owner} and {record.name} both have the address {record.address}")
    for name in [*bandwidth_hz, *(name for members in regions.values() for name in members or ())]:
        if name not in names:
            raise InputError(f"there is no operator {name!r}: the records name {', '.join(names)}")
    genesis = Genesis(
        salt=salt_for(protocol, secrets.token_bytes(16)),
        operators=tuple(records),
        regions=tuple(
            Region(region, tuple(Holding(name, bandwidth_hz[name]) for name in members or names))
            for region, members in regions.items()
        ),
        faults=faults,
        rules=rules,
    )
    return _checked(genesis)


def join(
    folder: Path, genesis: Genesis, *, api_listen: str | None = None, peer_listen: str | None = None
) -> OperatorRecord:
    """Make a folder from `make_key` a node of this network, as a founder or a newcomer."""
    if not (folder / RECORD_FILE).is_file():
        raise InputError(f"{folder} has no {RECORD_FILE}: 'bcpfs keygen' makes it")
    node, record = NodeFolder(folder), read_record(folder)
    if Keyring(node.keys()).find(record.key) is None:
        raise InputError(f"{folder / RECORD_FILE} is not the record of this folder's key")
    for listed in genesis.operators:
        if (listed.name == record.name or listed.key == record.key) and listed != record:
            changed = [
                f for f in record.__struct_fields__ if getattr(listed, f) != getattr(record, f)
            ]
            raise InputError(
                f"genesis lists {record.name} with another {' and '.join(changed)} than its record"
            )
    if record in genesis.operators:
        require_usable_keys(genesis)
    config = Config(
        name=record.name,
        api=Api(listen=api_listen) if api_listen else Api(),
        peers=Peers(listen=peer_listen or record.address),
    )
    node.create(_checked(config), genesis)
    return record
