"""The API's bearer tokens: one file each, in a folder that the running node watches.

odu                           the role's main token; likewise admin, read and ric
odu.cell-7                    another of that role, for one client
odu.until-20270131T120000Z    one that was rotated out, good until that time
"""

import os
import re
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal, cast

from bcpfs_ledger.errors import InputError
from bcpfs_node.credentials import read_token
from bcpfs_node.files import make_folder, replacing, sync_folder

TokenRole = Literal["read", "odu", "admin", "ric"]
ROLES: tuple[TokenRole, ...] = ("read", "odu", "admin", "ric")

_NAME = re.compile(r"(read|odu|admin|ric)(\.[A-Za-z0-9_-]{1,64})?")
_EXPIRING = re.compile(r"(.*)\.until-([0-9]{8}T[0-9]{6}Z)")


@dataclass(frozen=True)
class TokenName:
    name: str
    role: TokenRole
    expires: datetime | None

    @classmethod
    def parse(cls, name: str) -> "TokenName | None":
        """None for anything else, such as an editor's backup or a file still being written."""
        expiring = _EXPIRING.fullmatch(name)
        found = _NAME.fullmatch(expiring[1] if expiring else name)
        if found is None or name.endswith((".tmp", ".bak")):
            return None
        try:
            expires = datetime.fromisoformat(expiring[2]) if expiring else None
        except ValueError:
            return None
        return cls(name, cast(TokenRole, found[1]), expires)

    @property
    def is_expired(self) -> bool:
        return self.expires is not None and self.expires <= datetime.now(UTC)


@dataclass(frozen=True)
class TokenFiles:
    folder: Path

    def _all(self) -> list[TokenName]:
        paths = sorted(self.folder.iterdir()) if self.folder.is_dir() else []
        return [name for path in paths if (name := TokenName.parse(path.name))]

    def valid(self) -> list[TokenName]:
        return [name for name in self._all() if not name.is_expired]

    def issue(self, name: str) -> str:
        if self._path(name).exists():
            raise InputError(f"there is already a token {name}: rotate or revoke it")
        return self._write_new(name)

    def rotate(self, name: str, grace_s: int) -> str:
        """Replace a token. The old one stays good for `grace_s`, while its clients move over."""
        path = self._existing(name)
        if grace_s:
            ends = datetime.now(UTC) + timedelta(seconds=grace_s + 1)
            while (kept := self.folder / f"{name}.until-{ends:%Y%m%dT%H%M%SZ}").exists():
                ends += timedelta(seconds=1)
            self._write(kept, path.read_bytes())
        token = self._write_new(name)
        if not grace_s:
            self._drop_predecessors(name)
        for old in self._all():
            if old.is_expired:
                (self.folder / old.name).unlink(missing_ok=True)
        return token

    def revoke(self, name: str) -> None:
        """Withdraw a token, and any that it replaced."""
        if name in ROLES:
            raise InputError(f"each role keeps its main token: rotate {name} with --grace-s 0")
        if name not in [known.name for known in self._all()]:
            raise self._unknown(name)
        (self.folder / name).unlink()
        self._drop_predecessors(name)

    def _drop_predecessors(self, name: str) -> None:
        for path in self.folder.glob(f"{name}.until-*"):
            path.unlink(missing_ok=True)
        sync_folder(self.folder)

    def _path(self, name: str) -> Path:
        if TokenName.parse(name) is None or ".until-" in name:
            raise InputError(
                f"{name!r} is no name for a token: use read, odu, admin or ric, "
                "or one with a label, such as odu.cell-7"
            )
        return self.folder / name

    def _existing(self, name: str) -> Path:
        if not self._path(name).exists():
            raise self._unknown(name)
        return self.folder / name

    def _unknown(self, name: str) -> InputError:
        held = ", ".join(known.name for known in self.valid()) or "none"
        return InputError(f"there is no token {name!r}: {self.folder} has {held}")

    def _write_new(self, name: str) -> str:
        token = secrets.token_urlsafe(32)
        make_folder(self.folder, secret=True)
        # No final newline: some clients put a file's whole content in the header.
        self._write(self.folder / name, token.encode())
        return token

    def _write(self, path: Path, content: bytes) -> None:
        with replacing(path, secret=True) as file:
            file.write(content)
            # Under sudo, too, the node must be able to read it.
            if os.geteuid() == 0 and (folder := self.folder.stat()).st_uid != 0:
                os.fchown(file.fileno(), folder.st_uid, folder.st_gid)

    def read(self, name: str) -> str:
        return read_token(self._existing(name))
