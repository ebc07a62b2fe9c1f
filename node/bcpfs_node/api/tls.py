"""The API's TLS certificate, taken up again whenever its files change."""

import logging
import ssl
from pathlib import Path

from bcpfs_ledger.errors import InputError

log = logging.getLogger(__name__)


class ServerCertificate:
    def __init__(self, certificate: Path, key: Path) -> None:
        self._certificate, self._key = certificate, key
        self._seen = self._stamps()
        self.context = self._load(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))

    def _stamps(self) -> list[tuple[int, int, int]]:
        found = [path.stat() for path in (self._certificate, self._key) if path.is_file()]
        return [(stat.st_ino, stat.st_mtime_ns, stat.st_size) for stat in found]

    def _load(self, context: ssl.SSLContext) -> ssl.SSLContext:
        for path in (self._certificate, self._key):
            if not path.is_file():
                raise InputError(f"tls is on but {path} is missing: 'bcpfs certificate' makes one")
        try:
            # With no password given, OpenSSL would wait for one on the terminal.
            context.load_cert_chain(self._certificate, self._key, password="")
        except OSError as error:
            raise InputError(
                f"{self._certificate} and {self._key} must be a PEM certificate "
                f"and its unencrypted key: {error}"
            ) from None
        return context

    def reload(self) -> None:
        """Open connections carry on. A pair that cannot be used leaves the old one in service."""
        try:
            if (stamps := self._stamps()) != self._seen:
                self._seen = stamps
                self._load(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
                self._load(self.context)
                log.info("serving with the new TLS certificate")
        except (InputError, OSError) as error:
            log.warning("keeping the old TLS certificate: %s", error)
