"""One address for the dashboards of a Compose cluster, whose tokens are made after it starts."""

from collections.abc import Mapping
from pathlib import Path

from aiohttp import web

from bcpfs_node.credentials import read_token
from bcpfs_node.dashboard.address import address_with_token
from bcpfs_node.links.listening import listening_socket
from bcpfs_node.process import eventloop

_LOCAL_NAMES = ("localhost", "127.0.0.1", "::1")


def application(tokens: Path, urls: Mapping[str, str]) -> web.Application:
    """`tokens` has NAME.token for each of `urls`. Whoever can connect gets them."""

    async def health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def redirect(request: web.Request) -> web.Response:
        # Any web page can point a name of its own at the loopback address.
        if request.url.host not in _LOCAL_NAMES:
            raise web.HTTPForbidden(text="open this as localhost or 127.0.0.1\n")
        name = request.match_info["name"] or next(iter(urls))
        if name not in urls:
            raise web.HTTPNotFound(text=f"there are /{', /'.join(urls)}\n")
        address = address_with_token(urls[name], read_token(tokens / f"{name}.token"))
        raise web.HTTPFound(address, headers={"Cache-Control": "no-store"})

    app = web.Application()
    app.router.add_get("/healthz", health)
    app.router.add_get("/{name:.*}", redirect)
    return app


async def serve(tokens: Path, urls: Mapping[str, str], listen: str) -> None:
    stop = eventloop.stop_requested()
    runner = web.AppRunner(application(tokens, urls), access_log=None, shutdown_timeout=0.1)
    await runner.setup()
    try:
        await web.SockSite(runner, listening_socket("browsers", listen)).start()
        await stop.wait()
    finally:
        await runner.cleanup()
