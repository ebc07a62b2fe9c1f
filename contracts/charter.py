"""The part of an edge chain's state that the global chain decides, and how it changes."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from contracts import directives
from contracts.directives import Arrive, Depart, Directive, Offer, Resume, Suspend, Terms, Weight
from contracts.events import DirectiveApplied, Event, RefusedError, UserChange
from contracts.genesis import GLOBAL, Rules, chain_id
from contracts.logarithm import Flags, Ints
from contracts.registration import Registrar, Registry
from contracts.scheduling import NORMAL_WEIGHT
from ledger.certificates import EventProof
from ledger.encoding import Record, decode, digest, encode
from ledger.validators import ValidatorSet


class Charter(Record, frozen=True, dict=True):
    network_id: bytes
    region: str
    rules: Rules
    global_validators: ValidatorSet
    """Who must have signed the next directive."""
    validators: ValidatorSet
    offers: dict[str, Offer]
    """Of the operators that hold spectrum, in the validators' order."""
    barred: tuple[str, ...] = ()
    weights: tuple[Weight, ...] = ()
    suspended: tuple[tuple[str, str], ...] = ()
    """The name and home of each user who is past its credit limit."""
    directive: int = 0
    """The number of the last one applied."""
    directive_height: int = 0
    """Its height on the global chain."""

    @classmethod
    def founded(cls, network_id: bytes, region: str, rules: Rules, terms: Terms) -> "Charter":
        blank = cls(network_id, region, rules, terms.global_validators, terms.validators, {})
        return blank.under(terms)

    def under(self, terms: Terms) -> "Charter":
        return replace(
            self,
            rules=replace(self.rules, alpha_inverse=terms.alpha_inverse),
            global_validators=terms.global_validators,
            validators=terms.validators,
            offers=terms.offers,
            barred=terms.barred,
            weights=terms.weights,
        )

    @cached_property
    def hash(self) -> bytes:
        return digest(b"charter", encode(self))


@dataclass(frozen=True, slots=True)
class Standing:
    """The charter's word on users, as [users] arrays. None where it treats them all alike."""

    weights: Ints | None
    in_credit: Flags | None

    @classmethod
    def of(cls, charter: Charter, registry: Registry) -> "Standing":
        def place_of(name: str, home: str) -> int | None:
            user = registry.by_name.get(name)
            return int(registry.ids.searchsorted(user.id)) if user and user.home == home else None

        weights = np.full(len(registry.users), NORMAL_WEIGHT, np.int64)
        for weight in charter.weights:
            if (place := place_of(weight.user, weight.home)) is not None:
                weights[place] = weight.thousandths
        in_credit = np.ones(len(registry.users), np.bool_)
        for name, home in charter.suspended:
            if (place := place_of(name, home)) is not None:
                in_credit[place] = False
        return cls(weights if charter.weights else None, None if in_credit.all() else in_credit)


def apply_directive(
    charter: Charter, proof: EventProof, registrar: Registrar, events: list[Event]
) -> tuple[Charter, bool]:
    """The charter after the proved directive, and whether that brought new terms."""
    directive = decode(proof.event, Directive)
    if directive.region != charter.region:
        raise RefusedError("invalid", "the directive is for another region")
    directives.require_next("directive", directive.number, charter.directive)
    global_id = chain_id(charter.network_id, GLOBAL)
    directives.require_certified(proof, global_id, charter.global_validators)

    height, era = proof.certificate.result.height, charter.validators.era
    events.append(DirectiveApplied(directive.number, height))
    suspended = dict.fromkeys(charter.suspended)
    for order in directive.orders:
        match order:
            case Arrive():
                _arrive(registrar, order, events)
            case Depart():
                with suppress(RefusedError):
                    events.append(registrar.deregister(order.home, order.user))
            case Suspend():
                suspended[order.user, order.home] = None
            case Resume():
                suspended.pop((order.user, order.home), None)
    if directive.terms is not None:
        charter = charter.under(directive.terms)
    if charter.validators.era != era:
        events += registrar.keep_homes(charter.validators.keys)
    charter = replace(
        charter, suspended=tuple(suspended), directive=directive.number, directive_height=height
    )
    return charter, directive.terms is not None


def _arrive(registrar: Registrar, order: Arrive, events: list[Event]) -> None:
    """The global chain gets an answer either way, since it holds the move open until then."""
    known = registrar.find(order.user)
    if known is None:
        with suppress(RefusedError):
            events.append(registrar.add(order.user, order.home, order.key))
            return
    key = known.key if known is not None and known.home == order.home else None
    registrar.changes.append(UserChange(order.user, order.home, key))
