"""Self-signed TLS certificates, for operators who have no authority of their own."""

import ipaddress
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from msgspec.structs import replace

from bcpfs_ledger.errors import InputError
from bcpfs_node.files import make_folder, write_atomically
from bcpfs_node.folder.config import split_address
from bcpfs_node.folder.layout import NodeFolder

DAYS = 825
"""The longest that Apple's systems accept."""

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_HOST_NAME = re.compile(r"(?=.{1,253}$)(\*\.)?[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*")


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        if not _HOST_NAME.fullmatch(host):
            raise InputError(f"{host!r} is neither a host name nor an IP address") from None
        return x509.DNSName(host)


def check_hosts(hosts: Iterable[str]) -> None:
    for host in hosts:
        _general_name(host)


def self_sign(folder: NodeFolder, hosts: Iterable[str] = (), days: int = DAYS) -> list[str]:
    """Write a certificate for `hosts`, loopback and the configured addresses. Returns them all."""
    config = folder.config()
    own = [
        split_address(address)[0] for address in (config.api.address, config.api.listen) if address
    ]
    names = [h for h in dict.fromkeys([*hosts, *own, *_LOOPBACK]) if h not in ("0.0.0.0", "::")]
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    serial = x509.random_serial_number()
    # A subject of its own, so that a client can trust the old and the new one from one file.
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, config.name),
            x509.NameAttribute(NameOID.SERIAL_NUMBER, f"{serial:x}"),
        ]
    )
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), serial)
        .not_valid_before(now - timedelta(hours=1))
        .not_valid_after(now + timedelta(days=days, hours=-1))
        .add_extension(x509.SubjectAlternativeName(map(_general_name, names)), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    make_folder(folder.tls_key_file.parent)
    write_atomically(folder.tls_key_file, secret, secret=True)
    write_atomically(folder.certificate_file, certificate.public_bytes(pem))
    return names


def turn_on_tls(folder: NodeFolder, hosts: Iterable[str] = ()) -> None:
    """For a folder just made: this writes its `node.toml` anew."""
    self_sign(folder, hosts)
    config = folder.config()
    folder.write_config(replace(config, api=replace(config.api, tls=True)))
