"""The part of the global state that seldom changes: who belongs where, and what they agreed."""

from collections import Counter
from functools import cached_property
from typing import Literal

from msgspec import field
from msgspec.structs import astuple, replace

from bcpfs_contracts.common.directives import RegionParameters, SpectrumOffer
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.genesis import (
    GLOBAL,
    MAX_AMOUNT,
    MAX_PRICE,
    Fairness,
    Genesis,
    Mode,
    Rules,
)
from bcpfs_contracts.common.protocol import FIRST
from bcpfs_contracts.global_chain.calls import Motion, Policy, Terms
from bcpfs_ledger.encoding import Record, digest, encode_in_order, encode_wide
from bcpfs_ledger.validators import ValidatorSet

MemberStatus = Literal["joining", "member", "left"]
Closure = Literal["price", "debt"]

DEFAULT_PRICE_FACTOR = 2
DEFAULT_DEBT_MS = 24 * 3600 * 1000
"""By default a debt may come to the worth of this much of an average operator's spectrum."""


class Membership(Record, frozen=True):
    """One that has left stays listed: it may owe money, and its name is never used again."""

    id: int
    key: bytes
    address: str
    price: int
    status: MemberStatus
    terms: Terms | None = None
    protocol: int = FIRST
    """The newest version to which it has consented."""


class Bounds(Record, frozen=True):
    """An operator's terms, with the defaults filled in."""

    max_price: int
    max_credit: int
    max_debt: int

    def loosened(self, other: "Bounds") -> "Bounds":
        return Bounds(*map(max, astuple(self), astuple(other)))


class RegionPlan(Record, frozen=True):
    """A region as the global chain has decided it. Its own chain may not have heard yet."""

    founding: RegionParameters
    holdings: dict[str, int]
    """Each validator's bandwidth."""
    joining: dict[str, int]
    """The same, of those still catching up."""
    validators: ValidatorSet
    eras: tuple[bytes, ...]
    """The hash of each era's validators."""
    served_by: tuple[str, ...]
    """Every operator that has ever been among them."""
    parameters_hash: bytes = field(name="terms_hash")
    """Of the parameters last sent."""
    mode: Mode = "paper"
    fairness: Fairness = "users"
    shares_ppm: dict[str, int] = {}  # noqa: RUF012
    protocol: int = FIRST
    """The version under which it will read its next directive."""
    adopting_height: int = 0
    """Of the directive that brings that version, until the region has confirmed it."""
    cells: dict[str, int] = {}  # noqa: RUF012
    """In steering mode, by operator, as of its last summary. Otherwise each has one."""
    has_steered: bool = False
    """It has been in steering mode, or told to be, so that a summary may hold that mode's bills."""

    @classmethod
    def founded(cls, parameters: RegionParameters) -> "RegionPlan":
        validators, offers = parameters.validators, parameters.offers
        holdings = {k: offers[k].bandwidth_hz if k in offers else 0 for k in validators.keys}
        return cls(
            parameters,
            holdings,
            {},
            validators,
            (validators.hash,),
            tuple(holdings),
            hash_of(parameters),
            parameters.mode,
            parameters.fairness,
            protocol=parameters.protocol,
            has_steered=parameters.mode == "steering",
        )


class OpenProposal(Record, frozen=True):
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


class BarCause(Record, frozen=True):
    chain: str
    height: int


class Pardon(Record, frozen=True):
    """What can no longer be held against an operator."""

    through: dict[str, int]
    """Each chain's height when its last bar was lifted."""
    offences: tuple[BarCause, ...]
    """Those that it was barred for, which may claim any height."""


class NetworkConfig(Record, frozen=True, dict=True):
    network_id: bytes
    rules: Rules
    faults: int | None
    founders: ValidatorSet
    validators: ValidatorSet
    eras: tuple[bytes, ...]
    operators: dict[str, Membership]
    regions: dict[str, RegionPlan]
    proposals: dict[int, OpenProposal]
    """The open ones."""
    last_proposal: int
    policies: dict[str, AgreedPolicy]
    bars: dict[str, BarCause]
    pardons: dict[str, Pardon]
    asked_for_limits: bool = field(default=False, name="is_limited")
    """At protocol version 1, by a call or by a region that is fair between operators."""
    closed: dict[str, dict[str, Closure]] = {}  # noqa: RUF012
    """By server: the homes whose users the terms keep it from serving, and why."""
    protocol: int = FIRST
    adoptions: dict[str, tuple[int, ...]] = {}  # noqa: RUF012
    """By chain: the heights at which it has adopted a version."""

    @classmethod
    def at_genesis(cls, genesis: Genesis) -> "NetworkConfig":
        founders, protocol = genesis.validators(GLOBAL), genesis.protocol
        return cls(
            network_id=genesis.network_id,
            rules=genesis.rules,
            faults=genesis.faults,
            founders=founders,
            validators=founders,
            eras=(founders.hash,),
            operators={
                one.name: Membership(
                    id, one.key, one.address, genesis.rules.price, "member", protocol=protocol
                )
                for id, one in enumerate(genesis.operators, 1)
            },
            regions={
                region.name: RegionPlan.founded(RegionParameters.at_genesis(genesis, region.name))
                for region in genesis.regions
            },
            proposals={},
            last_proposal=0,
            policies={},
            bars={},
            pardons={},
            asked_for_limits=protocol < 2 and genesis.rules.is_by_operators,
            protocol=protocol,
        )

    @cached_property
    def encoded(self) -> bytes:
        return encode_wide(self)

    @cached_property
    def hash(self) -> bytes:
        return digest(b"constitution", self.encoded)

    @property
    def is_limited(self) -> bool:
        """Whether `limits` are in force."""
        return self.protocol >= 2 or self.asked_for_limits

    def operator(self, name: str) -> Membership:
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

    def offers(self, holdings: dict[str, int]) -> dict[str, SpectrumOffer]:
        return {k: SpectrumOffer(hz, self.operators[k].price) for k, hz in holdings.items() if hz}

    def home_price(self, name: str) -> int:
        """What service is worth to an operator. No rival has a say in it."""
        return max(self.rules.price, self.operators[name].price)

    @cached_property
    def bounds(self) -> dict[str, Bounds]:
        mean_hz: Counter[str] = Counter()
        for plan in self.regions.values():
            held = [hz for hz in plan.holdings.values() if hz]
            cell_hz = sum(held) // max(len(held), 1)
            mean_hz.update({name: cell_hz * plan.cells.get(name, 1) for name in plan.holdings})
        found = {}
        for name, member in self.operators.items():
            price, terms = self.home_price(name), member.terms or Terms()
            chosen = (terms.max_price, terms.max_credit, terms.max_debt)
            debt = min(price * DEFAULT_DEBT_MS * mean_hz[name] // 10**6, MAX_AMOUNT)
            defaults = (min(DEFAULT_PRICE_FACTOR * price, MAX_PRICE), debt, debt)
            pairs = zip(chosen, defaults, strict=True)
            found[name] = Bounds(*(default if own is None else own for own, default in pairs))
        return found

    @cached_property
    def pooled_hz(self) -> dict[tuple[str, str], int]:
        """By server and rival home: the bandwidth on which their terms bind."""
        found: Counter[tuple[str, str]] = Counter()
        for plan in self.regions.values():
            if plan.fairness == "operators":
                for server, hz in plan.holdings.items():
                    all_hz = hz * plan.cells.get(server, 1)
                    found.update({(server, k): all_hz for k in plan.holdings if hz and k != server})
        return dict(found)

    def closure(self, server: str, home: str) -> Closure | None:
        return self.closed.get(server, {}).get(home)

    def closed_in(self, region: str) -> tuple[tuple[str, str], ...]:
        plan = self.regions[region]
        return tuple(
            (server, home)
            for server, homes in self.closed.items()
            for home in homes
            if plan.fairness == "operators" and plan.holdings.get(server) and home in plan.holdings
        )

    def policies_in(self, region: str) -> dict[str, AgreedPolicy]:
        return {id: one for id, one in self.policies.items() if one.covers(region)}

    def rules_in(self, region: str) -> Rules:
        """Those of genesis, as votes have changed them there."""
        plan = self.regions[region]
        alphas = (one.policy.alpha_inverse for one in self.policies_in(region).values())
        alpha_inverse = next(filter(None, alphas), self.rules.alpha_inverse)
        return self.rules.changed(
            alpha_inverse=alpha_inverse, mode=plan.mode, fairness=plan.fairness
        )

    def parameters(self, region: str) -> RegionParameters:
        plan, agreed = self.regions[region], self.policies_in(region)
        policies = [one.policy for one in agreed.values()]
        offers = self.offers(plan.holdings)
        for name, offer in offers.items() if plan.mode == "steering" else ():
            terms = self.operators[name].terms or Terms()
            offers[name] = replace(offer, lend_ppm=terms.lend_ppm or 0)
        return RegionParameters(
            global_validators=self.validators,
            validators=plan.validators,
            offers=offers,
            alpha_inverse=self.rules_in(region).alpha_inverse,
            weights=tuple(weight for one in policies for weight in one.weights),
            policies=tuple((id, one.height) for id, one in agreed.items()),
            barred=tuple(name for name in self.bars if name in plan.holdings),
            mode=plan.mode,
            fairness=plan.fairness,
            shares_ppm=plan.shares_ppm,
            closed=self.closed_in(region),
            fairness_alpha=next(filter(None, (p.fairness_alpha for p in policies)), None),
            minimum_rates=tuple(minimum for one in policies for minimum in one.minimum_rates),
            protocol=plan.protocol,
        )


def hash_of(parameters: RegionParameters) -> bytes:
    return digest(b"terms", encode_in_order(parameters))
