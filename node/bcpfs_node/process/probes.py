"""`/healthz` and `/readyz` of a worker, for an orchestrator. Its own API answers only its node."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web

from bcpfs_node.links.listening import listen


@asynccontextmanager
async def answering(address: str, hindrance: Callable[[], str | None]) -> AsyncIterator[None]:
    async def healthy(_: web.Request) -> web.Response:
        return web.Response(text="ok")

    async def ready(_: web.Request) -> web.Response:
        cause = hindrance()
        return web.Response(text=cause or "ok", status=503 if cause else 200)

    app = web.Application()
    app.add_routes([web.get("/healthz", healthy), web.get("/readyz", ready)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
    await runner.setup()
    assert runner.server is not None
    try:
        server = await listen("probes", address, runner.server)
        try:
            yield
        finally:
            server.close()
    finally:
        await runner.cleanup()
