"""The part of the global state that seldom changes: who belongs where, and what they agreed."""

from functools import cached_property
from typing import Literal

from contracts.directives import Offer, Terms
from contracts.events import RefusedError
from contracts.genesis import GLOBAL, Genesis, Rules
from contracts.global_calls import Motion, Policy
from ledger.encoding import Record, digest, encode
from ledger.validators import ValidatorSet

Status = Literal["joining", "member", "left"]


class Operator(Record, frozen=True):
    """One that has left stays listed: it may owe money, and its name is never used again."""

    id: int
    key: bytes
    address: str
    price: int
    status: Status


class RegionPlan(Record, frozen=True):
    """A region as the global chain has decided it. Its own chain may not have heard yet."""

    founding: Terms
    holdings: dict[str, int]
    """Each validator's bandwidth."""
    joining: dict[str, int]
    """The same, of those still catching up."""
    validators: ValidatorSet
    eras: tuple[bytes, ...]
    """The hash of each era's validators."""
    served_by: tuple[str, ...]
    """Every operator that has ever been among them."""
    terms_hash: bytes
    """Of the terms last sent."""

    @classmethod
    def founded(cls, terms: Terms) -> "RegionPlan":
        validators, offers = terms.validators, terms.offers
        holdings = {k: offers[k].bandwidth_hz if k in offers else 0 for k in validators.keys}
        return cls(
            terms, holdings, {}, validators, (validators.hash,), tuple(holdings), hash_of(terms)
        )


class Proposal(Record, frozen=True):
    proposer: str
    motion: Motion
    votes: dict[str, bool]


class AgreedPolicy(Record, frozen=True):
    policy: Policy
    height: int
    in_force: dict[str, int]
    """For each region that has confirmed it, the first height scheduled under it."""

    def covers(self, region: str) -> bool:
        return self.policy.region in (None, region)


class Offence(Record, frozen=True):
    chain: str
    height: int


class Pardon(Record, frozen=True):
    """What can no longer be held against an operator."""

    through: dict[str, int]
    """Each chain's height when its last bar was lifted."""
    offences: tuple[Offence, ...]
    """Those that it was barred for, which may claim any height."""


class Constitution(Record, frozen=True, dict=True):
    network_id: bytes
    rules: Rules
    faults: int | None
    founders: ValidatorSet
    validators: ValidatorSet
    eras: tuple[bytes, ...]
    operators: dict[str, Operator]
    regions: dict[str, RegionPlan]
    proposals: dict[int, Proposal]
    """The open ones."""
    last_proposal: int
    policies: dict[str, AgreedPolicy]
    bars: dict[str, Offence]
    pardons: dict[str, Pardon]

    @classmethod
    def at_genesis(cls, genesis: Genesis) -> "Constitution":
        founders = genesis.validators(GLOBAL)
        return cls(
            network_id=genesis.network_id,
            rules=genesis.rules,
            faults=genesis.faults,
            founders=founders,
            validators=founders,
            eras=(founders.hash,),
            operators={
                one.name: Operator(id, one.key, one.address, genesis.rules.price, "member")
                for id, one in enumerate(genesis.operators, 1)
            },
            regions={
                region.name: RegionPlan.founded(Terms.at_genesis(genesis, region.name))
                for region in genesis.regions
            },
            proposals={},
            last_proposal=0,
            policies={},
            bars={},
            pardons={},
        )

    @cached_property
    def encoded(self) -> bytes:
        return encode(self)

    @cached_property
    def hash(self) -> bytes:
        return digest(b"constitution", self.encoded)

    def operator(self, name: str) -> Operator:
        found = self.operators.get(name)
        if found is None or found.status == "left":
            raise RefusedError("unknown", f"unknown operator {name}")
        return found

    def region(self, name: str) -> RegionPlan:
        if name not in self.regions:
            raise RefusedError("unknown", f"unknown region {name}")
        return self.regions[name]

    def awaited_on(self, operator: str) -> list[str]:
        """The chains that `operator` was voted onto and has yet to catch up with."""
        known = self.operators.get(operator)
        chains = [GLOBAL] if known is not None and known.status == "joining" else []
        return chains + [name for name, plan in self.regions.items() if operator in plan.joining]

    def offers(self, holdings: dict[str, int]) -> dict[str, Offer]:
        return {k: Offer(hz, self.operators[k].price) for k, hz in holdings.items() if hz}

    def terms(self, region: str) -> Terms:
        plan = self.regions[region]
        agreed = {id: one for id, one in self.policies.items() if one.covers(region)}
        alphas = (one.policy.alpha_inverse for one in agreed.values())
        return Terms(
            global_validators=self.validators,
            validators=plan.validators,
            offers=self.offers(plan.holdings),
            alpha_inverse=next(filter(None, alphas), self.rules.alpha_inverse),
            weights=tuple(weight for one in agreed.values() for weight in one.policy.weights),
            policies=tuple((id, one.height) for id, one in agreed.items()),
            barred=tuple(name for name in self.bars if name in plan.holdings),
        )


def hash_of(terms: Terms) -> bytes:
    return digest(b"terms", encode(terms))
