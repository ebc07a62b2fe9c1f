"""A worker's HTTP server, which answers the main process and nobody else."""

import asyncio
import secrets
import ssl
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from aiohttp import web
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from bcpfs_node.api import answering
from bcpfs_node.api.auth import Caller, RateLimit
from bcpfs_node.api.problems import HttpError
from bcpfs_node.api.routing import ApiCall, Route
from bcpfs_node.host import Host
from bcpfs_node.links.listening import listen, port_of
from bcpfs_node.workers.admission import ApiAccess

_UNLIMITED = 10**9


def _identity(scratch: Path) -> tuple[ssl.SSLContext, bytes]:
    """And the certificate's fingerprint, which is all that the main process checks of it."""
    key, now = Ed25519PrivateKey.generate(), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "worker")])
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now).sign(key, None)
    pem, password = serialization.Encoding.PEM, secrets.token_hex(32).encode()
    encryption = serialization.BestAvailableEncryption(password)
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, encryption)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    # The library reads keys only from files.
    with TemporaryDirectory(prefix=".tls-", dir=scratch) as folder:
        (path := Path(folder, "worker.pem")).write_bytes(secret + certificate.public_bytes(pem))
        context.load_cert_chain(path, password=password)
    return context, certificate.fingerprint(hashes.SHA256())


class WorkerApi:
    def __init__(self, host: Host) -> None:
        self._host, self._token = host, secrets.token_urlsafe(32)
        self._caller = Caller("admin", RateLimit(_UNLIMITED))
        self._routes = tuple(route for route in answering.all_routes() if route.chain_key)
        app = web.Application()
        for route in self._routes:
            app.router.add_route(route.method, route.path, partial(self._serve, route))
        self._runner = web.AppRunner(
            app, access_log=None, auto_decompress=False, shutdown_timeout=0.1
        )
        self._server: asyncio.Server | None = None

    async def _serve(self, route: Route, request: web.Request) -> web.StreamResponse:
        try:
            shown = request.headers.get("Authorization", "").encode(errors="replace")
            if not secrets.compare_digest(shown, f"Bearer {self._token}".encode()):
                raise HttpError(401, "unauthorized", "this is a worker: call its node's API")
            call = ApiCall(self._host, request, self._caller, self._routes)
            return await answering.answer(route, call, self._host.config.limits)
        except Exception as error:
            return await answering.refuse(request, error)

    async def start(self, address: str) -> ApiAccess:
        await self._runner.setup()
        assert self._runner.server is not None
        tls, fingerprint = _identity(self._host.folder.path)
        self._server = await listen("the node's requests", address, self._runner.server, tls)
        return ApiAccess(port_of(self._server), fingerprint, self._token)

    async def stop(self) -> None:
        if self._server is not None:
            self._server.close()
        await self._runner.cleanup()
