"""Driving the Docker engine, and watching a cluster that runs on it."""

import asyncio
import json
import os
import subprocess
from contextlib import aclosing

from bcpfs import ApiError, Client, UnreachableError
from tests.waiting import block_until

PATIENCE_S = 180


def run(*command, check=True, environment=None, **options):
    """Standard output, as text unless `text=False`."""
    options = {"text": True, "env": os.environ | (environment or {}), **options}
    done = subprocess.run(list(map(str, command)), capture_output=True, **options)
    assert not check or done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def docker(*arguments, **options):
    return run("docker", *arguments, **options)


def inspect(container):
    return json.loads(docker("container", "inspect", container))[0]


def wait_for(what, find):
    try:
        return block_until(find, PATIENCE_S, every_s=0.5)
    except TimeoutError:
        raise AssertionError(f"still waiting for {what}") from None


class Watcher:
    """Sees a cluster only as an O-DU does: through its APIs, checking every grant."""

    def __init__(self, genesis, endpoints):
        self.genesis, self.endpoints = genesis, {one.operator: one for one in endpoints}

    def _ask(self, name, question):
        async def ask():
            async with Client(self.genesis, self.endpoints[name], timeout_s=20) as client:
                return await question(client)

        return asyncio.run(ask())

    def status(self, name):
        try:
            return self._ask(name, Client.status)
        except (UnreachableError, ApiError):
            return None

    def chain(self, name, region="r1"):
        chains = status.chains if (status := self.status(name)) else []
        return next((chain for chain in chains if chain.name == region), None)

    def books(self, name):
        return self._ask(name, lambda client: client.accounting.settlement())

    def leader(self, names, region="r1"):
        """Once they all sign, and follow one of themselves."""

        def agreed():
            views = [self.chain(name, region) for name in names]
            leaders = {view.leader if view and view.signing else None for view in views}
            return len(leaders) == 1 and leaders <= set(names) and leaders.pop()

        return wait_for(f"a leader among {names}", agreed)

    def expect_grants(self, names, region="r1"):
        """Each of them gets new grants for its own O-DU."""
        self.leader(names, region)

        async def next_five(client):
            async with (
                asyncio.timeout(PATIENCE_S),
                aclosing(client.grants(region, operator=client.operator)) as grants,
            ):
                return [(await anext(grants)).slot for _ in range(5)]

        for name in names:
            slots = self._ask(name, next_five)
            assert slots == sorted(set(slots))

    def history(self, name, through):
        """The hashes of all blocks up to a height, checked to form one chain."""
        wait_for(f"{name} at {through}", lambda: (c := self.chain(name)) and c.height >= through)

        async def read(client):
            blocks = []
            while len(blocks) < through:
                query = {"from_height": len(blocks) + 1, "limit": min(100, through - len(blocks))}
                page = await client.transport.request(
                    "GET", "/v1/chains/r1/blocks", dict, query=query
                )
                assert page["blocks"], f"{name} has lost block {len(blocks) + 1}"
                blocks += page["blocks"]
            return blocks

        blocks = self._ask(name, read)
        hashes = [block["hash"] for block in blocks]
        assert [block["parent"] for block in blocks[1:]] == hashes[:-1]
        return hashes
