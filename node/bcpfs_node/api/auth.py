"""Who is calling, what they may do, and how often."""

import logging
from hashlib import blake2b
from time import monotonic

from bcpfs_ledger.errors import InputError
from bcpfs_node.api.problems import HttpError
from bcpfs_node.credentials import read_token
from bcpfs_node.folder.config import Limits
from bcpfs_node.folder.tokens import TokenFiles, TokenRole

log = logging.getLogger(__name__)

_RANK = {"public": 0, "ric": 0, "read": 1, "odu": 2, "admin": 3}
"""A RIC may call the routes that are marked for it, and otherwise only what anyone may."""
_REREAD_S = 0.05
_ADDRESSES_KEPT = 4096


class RateLimit:
    """A token bucket that holds one second's worth."""

    __slots__ = ("_counted_at_s", "_left", "_per_s")

    def __init__(self, per_s: int) -> None:
        self._per_s, self._left, self._counted_at_s = per_s, float(per_s), monotonic()

    def spend(self) -> None:
        now_s = monotonic()
        self._left = min(self._left + (now_s - self._counted_at_s) * self._per_s, self._per_s)
        self._counted_at_s = now_s
        if self._left < 1:
            raise HttpError(
                429, "rate-limited", f"over the limit of {self._per_s} requests a second"
            )
        self._left -= 1


class Caller:
    """The holder of one token, or whoever calls from one address without a good one."""

    __slots__ = ("is_revoked", "rate_limit", "role")

    def __init__(self, role: TokenRole | None, rate_limit: RateLimit) -> None:
        self.role, self.rate_limit, self.is_revoked = role, rate_limit, False

    def require(self, role: str, header: str | None, *, or_ric: bool = False) -> None:
        if _RANK[self.role or "public"] >= _RANK[role] or (or_ric and self.role == "ric"):
            return
        if self.role is not None:
            raise HttpError(403, "forbidden", f"this takes the role {role}, not {self.role}")
        if not _bearer(header):
            raise HttpError(401, "unauthorized", "no token: send 'Authorization: Bearer <token>'")
        raise HttpError(401, "unauthorized", "bad token: it is not one of this node's")


def _bearer(header: str | None) -> str:
    scheme, _, token = (header or "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def _fingerprint(token: str) -> bytes:
    """Tokens are looked up by hash, so the time that it takes tells nothing about them."""
    return blake2b(token.encode(errors="replace")).digest()


class Callers:
    def __init__(self, files: TokenFiles, limits: Limits) -> None:
        self._files, self._limits = files, limits
        self._holders: dict[bytes, Caller] = {}
        self._strangers: dict[str | None, Caller] = {}
        self._read_at_s = float("-inf")
        self._faults: set[str] = set()

    def identify(self, header: str | None, address: str | None) -> Caller:
        if token := _bearer(header):
            fingerprint = _fingerprint(token)
            # A token works from the moment that it is issued.
            if fingerprint not in self._holders and monotonic() - self._read_at_s > _REREAD_S:
                self.reload()
                self._read_at_s = monotonic()
            if holder := self._holders.get(fingerprint):
                return holder
        if address not in self._strangers:
            if len(self._strangers) >= _ADDRESSES_KEPT:
                del self._strangers[next(iter(self._strangers))]
            self._strangers[address] = self._new_caller(None)
        return self._strangers[address]

    def _new_caller(self, role: TokenRole | None) -> Caller:
        if role in ("odu", "admin"):
            return Caller(role, RateLimit(self._limits.requests_per_s))
        return Caller(role, RateLimit(self._limits.reader_requests_per_s))

    def reload(self) -> None:
        try:
            roles = self._read()
        except OSError as error:
            # Being out of file descriptors, say, must not cut every client off.
            self._complain({f"keeping the tokens as they were: {error}"})
            return
        for fingerprint, holder in list(self._holders.items()):
            if roles.get(fingerprint) != holder.role:
                self._holders.pop(fingerprint).is_revoked = True
        for fingerprint in roles.keys() - self._holders.keys():
            self._holders[fingerprint] = self._new_caller(roles[fingerprint])

    def _read(self) -> dict[bytes, TokenRole]:
        roles: dict[bytes, TokenRole] = {}
        faults, listed = set(), None
        # A rotation copies the old token and then replaces it: list again to be sure of the copy.
        while (names := self._files.valid()) != listed:
            listed = names
            # A token that is in two files gets the lesser role.
            for name in sorted(names, key=lambda name: -_RANK[name.role]):
                try:
                    roles[_fingerprint(read_token(self._files.folder / name.name))] = name.role
                except (InputError, FileNotFoundError, PermissionError, IsADirectoryError) as error:
                    faults.add(f"ignoring a token: {error}")
        self._complain(faults)
        return roles

    def _complain(self, faults: set[str]) -> None:
        for fault in faults - self._faults:
            log.warning("%s", fault)
        self._faults = faults
