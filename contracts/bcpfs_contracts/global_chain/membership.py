"""Operators and regions coming and going (the paper's Algorithm 1, for operators).

A vote does not make a validator. It lets the operator link up and follow the chain; the operator
takes its seat when it has caught up, so no quorum ever waits for a node that is still downloading.
Each function for a motion checks it and returns the step that enacts it.
"""

from collections.abc import Callable

from bcpfs_contracts.common.directives import RegionParameters
from bcpfs_contracts.common.events import RefusedError, RegistrationSuccess
from bcpfs_contracts.common.genesis import GLOBAL, MAX_REGIONS, validator_set
from bcpfs_contracts.common.legacy import without_later_fields
from bcpfs_contracts.global_chain import calls, policy
from bcpfs_contracts.global_chain.config import Membership, RegionPlan
from bcpfs_contracts.global_chain.draft import Draft
from bcpfs_contracts.global_chain.events import RegionAdded, SeatTaken
from bcpfs_contracts.global_chain.state import RegionProgress
from bcpfs_ledger.validators import MAX_OPERATORS


def require_turn(draft: Draft, motion: calls.Motion) -> None:
    """One change at a time. Motions about the operator in mid-change pass, so it can be undone."""
    config = draft.config
    match motion:
        case calls.AdmitOperator():
            subject = motion.operator.name
        case calls.RemoveOperator() | calls.RotateKey() | calls.AssignSpectrum():
            subject = motion.operator
        case _:
            return
    _require_alone(draft, subject)
    for name in config.operators:
        if name != subject and config.awaited_on(name):
            raise RefusedError("conflict", f"{name} is still joining: wait for it, or remove it")


def _require_alone(draft: Draft, subject: str) -> None:
    if draft.reseated not in (None, subject):
        raise RefusedError("conflict", f"this block changes {draft.reseated}'s seats: try again")


def _require_unused(draft: Draft, key: bytes) -> None:
    for name, operator in draft.config.operators.items():
        if operator.key == key:
            raise RefusedError("conflict", f"that key is already {name}'s")


def _without(seats: dict[str, int], name: str) -> dict[str, int]:
    return {other: value for other, value in seats.items() if other != name}


def admit(draft: Draft, motion: calls.AdmitOperator) -> Callable[[], None]:
    config, record = draft.config, motion.operator
    operators = config.operators
    if record.name in operators:
        raise RefusedError("conflict", f"the name {record.name} is taken, and names are not reused")
    if sum(operator.status != "left" for operator in operators.values()) >= MAX_OPERATORS:
        raise RefusedError("limit", f"a network has at most {MAX_OPERATORS} operators")
    if not 0 < int(record.address.rpartition(":")[2]) < 65536:
        raise RefusedError("invalid", f"{record.address} has no valid port")
    _require_unused(draft, record.key)
    plans = {region: config.region(region) for region in motion.regions}

    def enact() -> None:
        id, price = len(operators) + 1, config.rules.price
        admitted = Membership(
            id, record.key, record.address, price, "joining", protocol=config.protocol
        )
        draft.amend(operators={**operators, record.name: admitted})
        for region, plan in plans.items():
            joining = {**plan.joining, record.name: motion.regions[region]}
            draft.amend_region(region, joining=joining)
        draft.events.append(RegistrationSuccess(record.name, id, is_operator=True, home=None))

    return enact


def take_seat(draft: Draft, name: str, chain: str) -> None:
    awaited = draft.config.awaited_on(name)
    if chain not in awaited:
        raise RefusedError("stale", f"{name} is not awaited on {chain}")
    if chain != GLOBAL and GLOBAL in awaited:
        raise RefusedError("conflict", f"{name} must take its seat on the global chain first")
    _require_alone(draft, name)
    if chain == GLOBAL:
        draft.amend_operator(name, status="member")
    else:
        plan = draft.config.regions[chain]
        holdings = {**plan.holdings, name: plan.joining[name]}
        draft.amend_region(chain, holdings=holdings, joining=_without(plan.joining, name))
    _reseat(draft, name)
    draft.events.append(SeatTaken(name, chain))


def remove(draft: Draft, name: str) -> Callable[[], None]:
    config = draft.config
    config.operator(name)
    if list(config.validators.keys) == [name]:
        raise RefusedError("conflict", f"{name} is the last operator")
    steps = [_withdraw(draft, region, name) for region in config.regions]

    def enact() -> None:
        for step in steps:
            step()
        draft.amend_operator(name, status="left")
        draft.amend(bars={k: bar for k, bar in config.bars.items() if k != name})
        _reseat(draft, name)

    return enact


def _withdraw(draft: Draft, region: str, name: str) -> Callable[[], None]:
    plan = draft.config.regions[region]
    if list(plan.holdings) == [name]:
        raise RefusedError("conflict", f"{name} is the last operator in {region}")
    holdings, joining = _without(plan.holdings, name), _without(plan.joining, name)
    shares = _without(plan.shares_ppm, name)
    return lambda: draft.amend_region(region, holdings=holdings, joining=joining, shares_ppm=shares)


def rotate_key(draft: Draft, motion: calls.RotateKey) -> Callable[[], None]:
    draft.config.operator(motion.operator)
    _require_unused(draft, motion.key)

    def enact() -> None:
        draft.amend_operator(motion.operator, key=motion.key)
        _reseat(draft, motion.operator)

    return enact


def add_region(draft: Draft, motion: calls.AddRegion) -> Callable[[], None]:
    config, name = draft.config, motion.region
    if name == GLOBAL or name in config.regions:
        raise RefusedError("conflict", f"there is already a chain named {name}")
    if name.lower() in {chain.lower() for chain in (GLOBAL, *config.regions)}:
        # Each chain is a file, and some file systems ignore case.
        raise RefusedError("conflict", f"{name} differs from another chain's name only in case")
    if len(config.regions) >= MAX_REGIONS:
        raise RefusedError("limit", f"a network has at most {MAX_REGIONS} regions")
    holdings = {holding.operator: holding.bandwidth_hz for holding in motion.holdings}
    if len(holdings) < len(motion.holdings):
        raise RefusedError("invalid", "an operator is listed twice")
    for operator in holdings:
        if operator not in config.validators.keys:
            raise RefusedError("unknown", f"{operator} has no seat on the global chain")
    keys = {operator: config.operators[operator].key for operator in holdings}
    # This block's own signers: it may hold the region's first directive.
    parameters = RegionParameters(
        draft.before.validators,
        validator_set(0, keys, config.faults),
        config.offers(holdings),
        config.rules.alpha_inverse,
        mode=config.rules.mode or "paper",
        fairness=config.rules.fairness or "users",
        protocol=config.protocol,
    )
    plan = RegionPlan.founded(parameters)
    policy.require_sound_plan(config, name, plan)

    def enact() -> None:
        draft.amend(regions={**config.regions, name: plan})
        draft.books.regions[name] = RegionProgress(parameters.validators)
        draft.events.append(RegionAdded(name, without_later_fields(parameters)))

    return enact


def assign_spectrum(draft: Draft, motion: calls.AssignSpectrum) -> Callable[[], None]:
    region, name, bandwidth_hz = motion.region, motion.operator, motion.bandwidth_hz
    draft.config.operator(name)
    plan = draft.config.region(region)
    if bandwidth_hz is None and name not in plan.holdings and name not in plan.joining:
        raise RefusedError("unknown", f"{name} does not serve {region}")
    if bandwidth_hz is not None and plan.holdings.get(name) == bandwidth_hz:
        raise RefusedError("stale", f"{name} has that bandwidth in {region} already")
    withdraw = _withdraw(draft, region, name) if bandwidth_hz is None else None

    def enact() -> None:
        if withdraw is not None:
            withdraw()
            _reseat(draft, name)
        elif name in plan.holdings:
            draft.amend_region(region, holdings={**plan.holdings, name: bandwidth_hz})
        else:
            draft.amend_region(region, joining={**plan.joining, name: bandwidth_hz})

    return enact


def _reseat(draft: Draft, subject: str) -> None:
    """Bring the global validators in line with the members. A block is one era on, at most."""
    config, before = draft.config, draft.before.config
    draft.reseated = subject
    keys = {name: one.key for name, one in config.operators.items() if one.status == "member"}
    if keys == before.validators.keys:
        draft.amend(validators=before.validators, eras=before.eras)
    else:
        validators = validator_set(len(before.eras), keys, config.faults)
        draft.amend(validators=validators, eras=(*before.eras, validators.hash))


def reseat_region(draft: Draft, region: str) -> None:
    """The same for a region, once at the end of a block."""
    config = draft.config
    plan = config.regions[region]
    keys = {name: config.operators[name].key for name in plan.holdings}
    if keys != plan.validators.keys:
        validators = validator_set(len(plan.eras), keys, config.faults)
        draft.amend_region(
            region,
            validators=validators,
            eras=(*plan.eras, validators.hash),
            served_by=tuple(dict.fromkeys((*plan.served_by, *keys))),
        )
