"""A client's calls about money. The answers are one node's word; a proof is not."""

import secrets
from urllib.parse import quote

from node.api import settlement_schema as schema
from node.api.schema import Done
from node.client.transport import Transport


def _account(user: str) -> str:
    return f"/v1/accounts/{quote(user, safe='')}"


class Accounting:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    async def settlement(self) -> schema.Settlement:
        return await self._transport.request("GET", "/v1/settlement", schema.Settlement)

    async def settle(self, region: str) -> schema.Settlement:
        """Close the region's open epoch now, and return once it is settled."""
        path = f"/v1/regions/{quote(region, safe='')}/settle"
        return await self._transport.request("POST", path, schema.Settlement)

    async def accounts(
        self, *, user: str | None = None, home: str | None = None
    ) -> list[schema.Account]:
        found = []
        after: int | None = 0
        while after is not None:
            query = {"user": user, "home": home, "after": after}
            page = await self._transport.request(
                "GET", "/v1/accounts", schema.Accounts, query=query
            )
            found += page.accounts
            after = page.next_after
        return sorted(found, key=lambda account: (len(account.user), account.user, account.home))

    async def top_up(
        self, user: str, amount: int, *, reference: str | None = None
    ) -> schema.Account:
        """To ask again safely after a failure, give the same `reference`."""
        body = schema.NewTopUp(amount, reference or secrets.token_hex(8))
        path = f"{_account(user)}/top-ups"
        return await self._transport.request("POST", path, schema.Account, body=body)

    async def set_credit_limit(self, user: str, credit_limit: int) -> schema.Account:
        path, body = f"{_account(user)}/credit-limit", schema.NewCreditLimit(credit_limit)
        return await self._transport.request("PUT", path, schema.Account, body=body)

    async def move(self, user: str, region: str) -> schema.Account:
        path, body = f"{_account(user)}/region", schema.NewRegion(region)
        return await self._transport.request("PUT", path, schema.Account, body=body)

    async def set_price(self, price: int) -> None:
        await self._transport.request("PUT", "/v1/price", Done, body=schema.NewPrice(price))
