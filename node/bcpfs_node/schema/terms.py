"""The bodies of requests and answers about operators' terms, and the debts between them."""

from typing import Self

from bcpfs_contracts.global_chain import terms
from bcpfs_contracts.global_chain.calls import Payment, Terms
from bcpfs_contracts.global_chain.config import Closure
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.encoding import Name
from bcpfs_node.schema.core import Input, View


class OperatorTerms(View, frozen=True):
    name: str
    price: int
    max_price: int
    max_credit: int
    max_debt: int
    chosen: Terms
    """Those that it has set itself. The others are defaults."""
    lend_ppm: int = 0


class Pair(View, frozen=True):
    """An operator with spectrum, and a rival whose users it could serve."""

    server: str
    home: str
    owed: int
    """By the home, net. Below zero, it is the server that owes."""
    limit: int
    reserve: int
    """The most that one more epoch could add. With less than that left, the pair is closed."""
    closed: Closure | None


class TermsInForce(View, frozen=True):
    height: int
    regions: list[str]
    """Those in which terms bind: the ones that are fair between operators."""
    operators: list[OperatorTerms]
    pairs: list[Pair]

    @classmethod
    def of(cls, height: int, state: GlobalState) -> Self:
        config, operators = state.config, []
        for name, member in config.operators.items():
            if member.status != "left":
                one = config.bounds[name]
                figures = (member.price, one.max_price, one.max_credit, one.max_debt)
                chosen = member.terms or Terms()
                operators.append(OperatorTerms(name, *figures, chosen, chosen.lend_ppm or 0))
        pairs = [
            Pair(
                *pair,
                state.books.owed(*pair),
                terms.debt_limit(config.bounds, *pair),
                terms.reserve(config, *pair),
                config.closure(*pair),
            )
            for pair in config.pooled_hz
        ]
        regions = [name for name, plan in config.regions.items() if plan.fairness == "operators"]
        return cls(height, regions, operators, pairs)


class NewPayment(Input, frozen=True):
    debtor: Name
    amount: Payment
    reference: Name | None = None
    """With one, a repeat of the request changes nothing."""
