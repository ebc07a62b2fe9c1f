"""The API's TLS certificate: taken up again whenever its files change, and watched as it ages."""

import logging
import ssl
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from bcpfs_ledger.errors import InputError

log = logging.getLogger(__name__)

_NOTICE = timedelta(days=30)
_RENEW = "renew it, as with 'bcpfs certificate --replace'"


class Validity(NamedTuple):
    begins: datetime
    ends: datetime

    def flaw(self, now: datetime) -> str | None:
        """Why clients refuse the certificate, if they do."""
        if now > self.ends:
            return f"the TLS certificate expired on {self.ends:%Y-%m-%d %H:%M} UTC: {_RENEW}"
        if now < self.begins:
            return f"the TLS certificate is not valid before {self.begins:%Y-%m-%d %H:%M} UTC"
        return None

    def warning(self, now: datetime) -> str | None:
        """From 30 days before its end, or in the last third of a short life."""
        if flaw := self.flaw(now):
            return flaw
        if self.ends - now < min(_NOTICE, (self.ends - self.begins) / 3):
            return f"the TLS certificate expires on {self.ends:%Y-%m-%d %H:%M} UTC: {_RENEW}"
        return None


class ServerCertificate:
    """A node starts even with an expired one, since its peers need it and use no TLS."""

    def __init__(self, certificate: Path, key: Path) -> None:
        self._certificate, self._key = certificate, key
        self._loaded = self._refused = self._stamps()
        self._warned: object = None
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.validity = self._load(self.context)

    @property
    def flaw(self) -> str | None:
        return self.validity.flaw(datetime.now(UTC))

    @property
    def warning(self) -> str | None:
        return self.validity.warning(datetime.now(UTC))

    def _stamps(self) -> list[tuple[int, int, int]]:
        found = [path.stat() for path in (self._certificate, self._key) if path.is_file()]
        return [(stat.st_ino, stat.st_mtime_ns, stat.st_size) for stat in found]

    def _load(self, context: ssl.SSLContext) -> Validity:
        """Returns the time in which every certificate of the file is valid."""
        from cryptography import x509  # Slow to import, and only a node with TLS needs it.

        for path in (self._certificate, self._key):
            if not path.is_file():
                raise InputError(f"tls is on but {path} is missing: 'bcpfs certificate' makes one")
        try:
            # With no password given, OpenSSL would wait for one on the terminal.
            context.load_cert_chain(self._certificate, self._key, password="")
            pem = self._certificate.read_bytes()
        except OSError as error:
            raise InputError(
                f"{self._certificate} and {self._key} must be a PEM certificate "
                f"and its unencrypted key: {error}"
            ) from None
        try:
            chain = x509.load_pem_x509_certificates(pem)
        except (ValueError, x509.InvalidVersion) as error:
            # OpenSSL takes forms that this library does not, and clients may take them too.
            log.warning("nothing will warn of the end of %s: %s", self._certificate, error)
            return Validity(datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC))
        return Validity(
            max(one.not_valid_before_utc for one in chain),
            min(one.not_valid_after_utc for one in chain),
        )

    def maintain(self) -> None:
        """Take up new files, and log a warning once a day. Open connections carry on."""
        stamps = self._loaded
        try:
            if (stamps := self._stamps()) != self._loaded:
                self._replace()
                self._loaded = stamps
        except (InputError, OSError) as error:
            # They are tried again all the same, since their time may yet come.
            if stamps != self._refused:
                log.warning("keeping the old TLS certificate; in the new files, %s", error)
            self._refused = stamps
        if (warning := self.warning) and self._warned != (
            today := (warning, datetime.now().date())
        ):
            self._warned = today
            log.log(logging.ERROR if self.flaw else logging.WARNING, "%s", warning)

    def _replace(self) -> None:
        if flaw := self._load(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).flaw(datetime.now(UTC)):
            raise InputError(flaw)
        self.validity = self._load(self.context)
        log.info("serving with the new TLS certificate")
