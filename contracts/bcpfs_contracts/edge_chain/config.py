"""The part of an edge chain's state that the global chain decides, and how it changes."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.common import directives, legacy
from bcpfs_contracts.common.directives import (
    Arrive,
    Depart,
    Directive,
    MinimumRate,
    RegionParameters,
    Resume,
    SpectrumOffer,
    Suspend,
    Weight,
)
from bcpfs_contracts.common.events import DirectiveApplied, Event, RefusedError, UserChange
from bcpfs_contracts.common.genesis import GLOBAL, Rules, chain_id
from bcpfs_contracts.common.limits import NORMAL_WEIGHT, WHOLE_PPM
from bcpfs_contracts.common.protocol import FIRST
from bcpfs_contracts.edge_chain.registration import Registrar, Registry
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import Record, decode, digest, encode_wide
from bcpfs_ledger.validators import ValidatorSet


class RegionConfig(Record, frozen=True, dict=True):
    network_id: bytes
    region: str
    rules: Rules
    global_validators: ValidatorSet
    """Who must have signed the next directive."""
    validators: ValidatorSet
    offers: dict[str, SpectrumOffer]
    """Of the operators that hold spectrum, in the validators' order."""
    barred: tuple[str, ...] = ()
    weights: tuple[Weight, ...] = ()
    suspended: tuple[tuple[str, str], ...] = ()
    """The name and home of each user who is past its credit limit."""
    directive: int = 0
    """The number of the last one applied."""
    directive_height: int = 0
    """Its height on the global chain."""
    shares_ppm: dict[str, int] = {}  # noqa: RUF012
    closed: tuple[tuple[str, str], ...] = ()
    fairness_alpha: int | None = None
    minimum_rates: tuple[MinimumRate, ...] = ()
    protocol: int = FIRST
    adopted_at: int = 0

    @classmethod
    def founded(
        cls, network_id: bytes, region: str, rules: Rules, parameters: RegionParameters
    ) -> "RegionConfig":
        blank = cls(
            network_id, region, rules, parameters.global_validators, parameters.validators, {}
        )
        return blank.under(parameters)

    def under(self, parameters: RegionParameters) -> "RegionConfig":
        return replace(
            self,
            rules=self.rules.changed(
                alpha_inverse=parameters.alpha_inverse,
                mode=parameters.mode,
                fairness=parameters.fairness,
            ),
            global_validators=parameters.global_validators,
            validators=parameters.validators,
            offers=parameters.offers,
            barred=parameters.barred,
            weights=parameters.weights,
            shares_ppm=parameters.shares_ppm,
            closed=parameters.closed,
            fairness_alpha=parameters.fairness_alpha,
            minimum_rates=parameters.minimum_rates,
            protocol=parameters.protocol,
        )

    @cached_property
    def hash(self) -> bytes:
        return digest(b"charter", encode_wide(self))

    @cached_property
    def shares(self) -> dict[str, int]:
        """Each operator's part of the pool, in millionths: by vote, or else by its spectrum."""
        voted = {name: ppm for name, ppm in self.shares_ppm.items() if name in self.validators.keys}
        rest = {k: offer.bandwidth_hz for k, offer in self.offers.items() if k not in voted}
        left_ppm, spectrum_hz = max(WHOLE_PPM - sum(voted.values()), 0), sum(rest.values())
        return {k: left_ppm * hz // spectrum_hz for k, hz in rest.items()} | voted

    @property
    def is_weighted(self) -> bool:
        """Whether grants follow `weighting`, which the paper's plain rule has no need of."""
        return bool(self.rules.is_by_operators or self.fairness_alpha or self.minimum_rates)


@dataclass(frozen=True, slots=True)
class UserPolicy:
    """The config's word on users, as [users] arrays. None where it treats them all alike."""

    weights: Ints | None
    in_credit: Flags | None
    minimum_bps: Ints | None

    @classmethod
    def of(cls, config: RegionConfig, registry: Registry) -> "UserPolicy":
        weights = np.full(len(registry.users), NORMAL_WEIGHT, np.int64)
        for weight in config.weights:
            if (place := registry.place_of(weight.user, weight.home)) is not None:
                weights[place] = weight.thousandths
        in_credit = np.ones(len(registry.users), np.bool_)
        in_credit[registry.places_of(config.suspended)] = False
        minimum_bps = np.zeros(len(registry.users), np.int64)
        for minimum in config.minimum_rates:
            if (place := registry.place_of(minimum.user, minimum.home)) is not None:
                minimum_bps[place] = minimum.rate_bps
        return cls(
            weights if config.weights else None,
            None if in_credit.all() else in_credit,
            minimum_bps if minimum_bps.any() else None,
        )


def apply_directive(
    config: RegionConfig, proof: EventProof, registrar: Registrar, events: list[Event]
) -> tuple[RegionConfig, bool]:
    """The config after the proved directive, and whether that brought new parameters."""
    directive = decode(proof.event, Directive)
    is_later = config.protocol < 2 and legacy.is_later(proof.event, Directive)
    with legacy.malformed_if_refused(is_later=is_later):
        _require_due(config, directive, proof)

    height, era = proof.certificate.result.height, config.validators.era
    events.append(DirectiveApplied(directive.number, height))
    suspended = dict.fromkeys(config.suspended)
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
    if directive.parameters is not None:
        config = config.under(directive.parameters)
    if config.validators.era != era:
        events += registrar.keep_homes(config.validators.keys)
    config = replace(
        config, suspended=tuple(suspended), directive=directive.number, directive_height=height
    )
    return config, directive.parameters is not None


def _require_due(config: RegionConfig, directive: Directive, proof: EventProof) -> None:
    if directive.region != config.region:
        raise RefusedError("invalid", "the directive is for another region")
    directives.require_next("directive", directive.number, config.directive)
    global_id = chain_id(config.network_id, GLOBAL)
    directives.require_certified(proof, global_id, config.global_validators)


def _arrive(registrar: Registrar, order: Arrive, events: list[Event]) -> None:
    """The global chain gets an answer either way, since it holds the move open until then."""
    known = registrar.find(order.user)
    if known is None:
        with suppress(RefusedError):
            events.append(registrar.add(order.user, order.home, order.key))
            return
    key = known.key if known is not None and known.home == order.home else None
    registrar.changes.append(UserChange(order.user, order.home, key))
