"""A cluster whose workers are real processes. A main process may be one too, or on our loop."""

import asyncio
import sqlite3
from contextlib import closing

import aiohttp
from msgspec.structs import replace

from bcpfs.audit import audit
from bcpfs.cluster.hosted import Hosted
from bcpfs_consensus.outbox import Promises
from bcpfs_ledger.encoding import decode
from bcpfs_ledger.errors import InputError
from bcpfs_node.folder.config import Workers
from bcpfs_node.process.children import Child
from tests.waiting import until


class Fleet(Hosted):
    def __init__(self, folder):
        super().__init__(folder)
        self.workers = {}
        """By the name of their folder."""

    def configure(self, name, **tables):
        self.node(name).write_config(replace(self.node(name).config(), **tables))

    def await_workers(self, name, count, **settings):
        """Have `name` expect workers with folders of their own."""
        listen = self.node(name).config().workers.listen or f"127.0.0.1:{self.ports.take()}"
        self.configure(name, workers=Workers(count=count, listen=listen, **settings))
        self.node(name).workers_key()

    def worker_folder(self, label):
        return self.folder.parent / label

    def _two_ports(self):
        while True:
            try:
                return self.ports.take([self.ports.take() + 1]) - 1
            except InputError:
                continue

    def start_worker(self, name, number, label=None, *, provision=True, probes=None):
        folder = self.worker_folder(label := label or f"{name}-w{number}")
        flags = [f"--address=127.0.0.1:{self._two_ports()}"]
        flags += [f"--provision={self.node(name).path}"] * provision
        flags += [f"--probes={probes}"] * bool(probes)
        with folder.with_suffix(".log").open("wb") as log:
            self.workers[label] = Child(["worker", str(folder), str(number), *flags], stderr=log)
        return self.workers[label]

    async def hears(self, label, text):
        await until(lambda: text in self.worker_folder(label).with_suffix(".log").read_text())

    async def status(self, name, holds=lambda status: True):
        found = await self.wait_until("as expected", lambda all: holds(all[0]), [name])
        return found[name]

    async def ready(self):
        await self.wait_ready([*self.nodes, *self.children])

    async def http(self, name, method, path, *, role="admin", headers=(), **options):
        """The status and the text, as a plain client gets them."""
        headers = {"Authorization": f"Bearer {self.node(name).token(role)}", **dict(headers)}
        async with (
            aiohttp.ClientSession() as session,
            session.request(
                method, self.node(name).url() + path, headers=headers, **options
            ) as got,
        ):
            return got.status, await got.text()

    async def assert_nobody_signed_twice(self, *labels):
        name = next(iter({**self.nodes, **self.children}))
        assert (await self.odu(name).governance.evidence()).evidence == []
        assert not any(chain.evidence for n in self.nodes.values() for chain in n.chains.values())
        report = await asyncio.to_thread(audit, [self.folder, *map(self.worker_folder, labels)])
        assert (report.troubles, report.left_out) == ([], [])

    async def close(self):
        for child in (*self.workers.values(), *self.children.values()):
            child.kill()
        await super().close()


def regions_in(folder):
    return sorted(path.stem for path in folder.glob("data/r*.sqlite"))


def promises_in(folder, region):
    with closing(sqlite3.connect(f"file:{folder}/data/{region}.sqlite?mode=ro", uri=True)) as db:
        return decode(db.execute("SELECT value FROM promises").fetchone()[0], Promises)
