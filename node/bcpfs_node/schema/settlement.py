"""The bodies of requests and answers about money."""

from typing import Self

from bcpfs_contracts.common.genesis import Amount, Price
from bcpfs_contracts.global_chain import accounts
from bcpfs_contracts.global_chain.calls import Payment
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.encoding import Name
from bcpfs_node.schema.core import Input, View


class Anchored(View, frozen=True):
    """How much of a region's chain is settled."""

    name: str
    epoch: int
    height: int
    slots: int


class OperatorBooks(View, frozen=True):
    name: str
    price: int
    """Per MHz and millisecond."""
    earned: int
    """By serving anyone's users."""
    charged: int
    """To its own users, whoever served them."""
    funded: int
    """Its top-ups and what it has borne for its users, less the balances of closed accounts."""
    net: int
    """What the others owe it, less what it owes them."""


class Position(View, frozen=True):
    """What one operator owes another, after setting off what it is owed in return, and payments."""

    debtor: str
    creditor: str
    amount: int


class Settlement(View, frozen=True):
    height: int
    anchored_slots: int
    charged: int
    earned: int
    regions: list[Anchored]
    operators: list[OperatorBooks]
    positions: list[Position]

    @classmethod
    def of(cls, height: int, state: GlobalState) -> Self:
        books, names, operators = state.books, sorted(state.config.operators), []
        for name, operator in state.config.operators.items():
            earned, charged = sum(books.earned.get(name, {}).values()), books.charged.get(name, 0)
            funded, net = books.funded.get(name, 0), sum(books.owed(name, k) for k in names)
            operators.append(OperatorBooks(name, operator.price, earned, charged, funded, net))
        positions = [
            Position(debtor, creditor, amount)
            for creditor in names
            for debtor in names
            if (amount := books.owed(creditor, debtor)) > 0
        ]
        return cls(
            height=height,
            anchored_slots=sum(region.slots for region in books.regions.values()),
            charged=sum(operator.charged for operator in operators),
            earned=sum(operator.earned for operator in operators),
            regions=[Anchored(k, r.epoch, r.height, r.slots) for k, r in books.regions.items()],
            operators=operators,
            positions=positions,
        )


class Account(View, frozen=True, gc=False):
    user: str
    home: str
    regions: list[str]
    moving_to: str | None
    balance: int
    credit_limit: int
    suspended: bool
    """Its balance is below minus its credit limit, so it is not scheduled."""
    slots: int
    """This and the next two sum all the service that it has paid for."""
    granted_bits: int
    delivered_bits: int

    @classmethod
    def of(cls, account: accounts.Account) -> Self:
        return cls(
            account.user,
            account.home,
            list(account.regions),
            account.moving_to,
            account.balance,
            account.credit_limit,
            account.is_suspended,
            account.slots,
            account.granted_bits,
            account.delivered_bits,
        )


class Accounts(View, frozen=True):
    height: int
    accounts: list[Account]
    next_after: int | None = None
    """Pass it as `after` for the next page."""


class NewTopUp(Input, frozen=True):
    amount: Payment
    reference: Name | None = None
    """With one, a repeat of the request changes nothing."""


class NewCreditLimit(Input, frozen=True):
    credit_limit: Amount


class NewRegion(Input, frozen=True):
    region: Name


class NewPrice(Input, frozen=True):
    price: Price
