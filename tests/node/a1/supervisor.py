"""A stand-in for a policy management service that supervises its RIC, as ONAP's does.

That service mends a difference by deleting all that is listed, and putting its own policies again.
If one is refused, it forgets them all, and deletes all that is listed once more.
"""

import aiohttp

POLICIES = "/A1-P/v2/policytypes/BCPFS_Scheduling_1.0.0/policies"


class Supervisor:
    def __init__(self, cluster, name, destination=None):
        self._folder, self.wanted = cluster.node(name), {}
        self._query = {"notificationDestination": destination} if destination else {}

    async def ask(self, method, path="", **options):
        # The file's bytes as they are: an HTTP client refuses a header with a newline in it.
        token = (self._folder.path / "tokens" / "ric").read_text()
        url, headers = self._folder.url() + POLICIES + path, {"Authorization": f"Bearer {token}"}
        async with aiohttp.request(method, url, headers=headers, **options) as answer:
            return answer.status, await answer.json(content_type=None)

    async def put(self, id, policy):
        status, _ = await self.ask("PUT", f"/{id}", json=policy, params=self._query)
        if status < 300:
            self.wanted[id] = policy
        return status

    async def status(self, id):
        return (await self.ask("GET", f"/{id}/status"))[1]

    async def synchronise(self):
        for id in (await self.ask("GET"))[1]:
            await self.ask("DELETE", f"/{id}")
        for id, policy in self.wanted.items():
            if await self.put(id, policy) >= 400:
                self.wanted = {}
                await self.synchronise()
                return

    async def supervise(self):
        """One round. Returns whether the list differed, so that everything was put afresh."""
        differs = set((await self.ask("GET"))[1]) != self.wanted.keys()
        if differs:
            await self.synchronise()
        return differs
