"""A node behind a real nginx on loopback: with a bare `proxy_pass`, and as the manual has it."""

import asyncio
import os
import re
import shutil
import subprocess
from contextlib import aclosing, asynccontextmanager, suppress
from pathlib import Path

import pytest

from bcpfs import ApiError, Blueprint, Client, Cluster, Endpoint, UnreachableError, UserCsi
from tests.waiting import until

NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
MANUAL = Path(__file__).resolve().parents[3] / "docs/operating.md"
CSI = [UserCsi("ue-1", snr_db=0)]

pytestmark = pytest.mark.skipif(not NGINX, reason="nginx is not installed")


@asynccontextmanager
async def behind_nginx(cluster, location):
    """A client that reaches op1 only through nginx."""
    folder, port, node = cluster.folder, cluster.ports.take(), cluster.endpoint("op1")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    # With buffers this large, whatever nginx holds back it holds past the test's patience.
    buffers = "proxy_buffer_size 1m; proxy_buffers 4 1m;"
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/nginx.pid; events {{}}"
        f"http {{ access_log off; {paths} {buffers} server {{ listen 127.0.0.1:{port};"
        f"{location.replace('http://127.0.0.1:8101', node.url)} }} }}"
    )
    command = [NGINX, "-e", "stderr", "-c", folder / "nginx.conf"]
    nginx = await asyncio.to_thread(subprocess.Popen, command)
    proxied = Endpoint("op1", f"http://127.0.0.1:{port}", node.token)

    async def answers():
        assert nginx.poll() is None
        with suppress(UnreachableError):
            return await client.status()

    try:
        async with Client(cluster.genesis, proxied) as client:
            await until(answers)
            yield client
    finally:
        nginx.kill()
        nginx.wait()


@pytest.mark.parametrize("workers", [0, 1])
async def test_a_bare_proxy_passes_each_grant_on_before_the_next_is_made(tmp_path, workers):
    cluster = Cluster.create(tmp_path / "net", Blueprint(operators=1, users=1, workers=workers))
    bare = "location / { proxy_pass http://127.0.0.1:8101; }"
    async with cluster, cluster.client() as odu, behind_nginx(cluster, bare) as client:
        async with asyncio.timeout(30), aclosing(client.grants("r1", from_height=1)) as grants:
            for slot in (1, 2, 3):
                await odu.report("r1", CSI, slot=slot)
                assert (await anext(grants)).slot == slot
        with pytest.raises(ApiError, match="a proxy must pass on the Upgrade"):
            await client.report("r1", CSI)


async def test_the_manuals_settings_carry_reports_too(host):
    (location,) = re.findall(r"```nginx\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    async with behind_nginx(await host(operators=1), location) as client:
        assert (await client.report("r1", CSI)).user == "ue-1"
