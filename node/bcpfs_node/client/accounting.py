"""A client's calls about money. The answers are one node's word; a proof is not."""

import secrets
from collections.abc import AsyncIterator
from datetime import datetime
from urllib.parse import quote

import msgspec

from bcpfs_contracts.common.genesis import Genesis
from bcpfs_contracts.global_chain.calls import Terms
from bcpfs_contracts.global_chain.invoices import Invoice, verify_invoice
from bcpfs_contracts.proofs import LineProof, verify_line
from bcpfs_ledger.errors import VerificationError
from bcpfs_node.client.transport import Transport
from bcpfs_node.schema import settlement as schema
from bcpfs_node.schema.core import Done
from bcpfs_node.schema.statements import Line, Selection, Statement
from bcpfs_node.schema.terms import NewPayment, TermsInForce


def _account(user: str) -> str:
    return f"/v1/accounts/{quote(user, safe='')}"


class Accounting:
    def __init__(self, genesis: Genesis, transport: Transport) -> None:
        self._genesis, self._transport = genesis, transport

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

    async def terms(self) -> TermsInForce:
        return await self._transport.request("GET", "/v1/terms", TermsInForce)

    async def set_terms(self, terms: Terms) -> TermsInForce:
        """Replace our operator's terms. One that is left out goes back to its default."""
        return await self._transport.request("PUT", "/v1/terms", TermsInForce, body=terms)

    async def record_payment(
        self, debtor: str, amount: int, *, reference: str | None = None
    ) -> schema.Settlement:
        """Say that `debtor` has paid our operator. To ask again safely, give a `reference`."""
        body = NewPayment(debtor, amount, reference or secrets.token_hex(8))
        return await self._transport.request("POST", "/v1/payments", schema.Settlement, body=body)

    async def statement(
        self,
        *,
        operator: str | None = None,
        user: str | None = None,
        region: str | None = None,
        from_epoch: int | None = None,
        to_epoch: int | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        from_height: int | None = None,
    ) -> AsyncIterator[Line]:
        """The payments that match, oldest first. `operator` is the payee or the payer's home."""
        wanted = Selection(operator, user, region, from_epoch, to_epoch, since, until, from_height)
        query = msgspec.to_builtins(wanted)
        while True:
            page = await self._transport.request("GET", "/v1/statement", Statement, query=query)
            for line in page.lines:
                yield line
            if page.next_height is None:
                return
            query["from_height"] = page.next_height

    async def invoice(self, month: str, *, operator: str | None = None) -> Invoice:
        """The verified invoice of our operator, or of another, for a month such as "2026-12"."""
        operator = operator or self._transport.operator
        query = {"month": month, "operator": operator}
        invoice = await self._transport.request("GET", "/v1/invoice", Invoice, query=query)
        verify_invoice(self._genesis, invoice)
        if (invoice.operator, invoice.month) != (operator, month):
            raise VerificationError(f"the node gave {invoice.operator}'s {invoice.month} instead")
        return invoice

    async def proof(self, line: str, *, settlement_only: bool = False) -> LineProof:
        """The verified proof of a statement's line, from any node that still holds its blocks."""
        path = f"/v1/statement/{quote(line, safe='')}/proof"
        query = {"settlement_only": "true" if settlement_only else None}
        proof = await self._transport.request("GET", path, LineProof, query=query)
        proved = verify_line(self._genesis, proof)
        if str(proved.height) != line.partition("L")[0] or not (proved.slots or settlement_only):
            raise VerificationError(f"the node's answer does not prove line {line}")
        return proof
