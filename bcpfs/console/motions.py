"""Motions and proposals in words."""

from bcpfs_contracts.global_chain import calls
from bcpfs_ledger.errors import InputError
from bcpfs_node.a1.policy_type import PolicyObject
from bcpfs_node.schema.governance import Proposal


def numbers(texts: list[str], what: str, example: str, *, places: int = 0) -> dict[str, int]:
    """From `NAME=NUMBER` arguments with up to `places` decimals, in units of the last place."""
    found: dict[str, int] = {}
    for text in texts:
        name, _, number = text.partition("=")
        whole, point, decimals = number.partition(".")
        is_fraction = not point or (decimals.isdecimal() and len(decimals) <= places)
        if not (whole.isdecimal() and len(whole) < 16 and is_fraction):
            raise InputError(f"{text!r} needs {what}, as in {name}={example}")
        if name in found:
            raise InputError(f"{name} is given twice")
        found[name] = int(whole + decimals.ljust(places, "0"))
    return found


def seats(texts: list[str]) -> dict[str, int]:
    return numbers(texts, "a bandwidth in Hz", "1000000")


def policy_object(
    region: str | None,
    alpha_inverse: int | None,
    fairness_alpha: float | None,
    weights: list[str] | None,
    minimums: list[str] | None,
) -> PolicyObject:
    """From flags, checked as a policy over A1 is."""

    def user(text: str) -> dict[str, str | None]:
        home, _, name = text.rpartition("/")
        return {"ueId": name, "home": home or None}

    thousandths = numbers(weights or [], "a weight", "1.5", places=3)
    rates_bps = numbers(minimums or [], "a rate in bit/s", "500000")
    document = {
        "scope": None if region is None else {"regionId": region},
        "alphaInverse": alpha_inverse,
        "fairnessAlpha": fairness_alpha,
        "userWeights": [{**user(k), "weight": n / 1000} for k, n in thousandths.items()],
        "minimumRates": [{**user(k), "rateBps": n} for k, n in rates_bps.items()],
    }
    return PolicyObject.from_json(document)


def percent(share_ppm: int) -> str:
    return f"{share_ppm / 10**4:.7g}%"


def spectrum(bandwidth_hz: int) -> str:
    return f"{bandwidth_hz / 1e6:.9g} MHz" if bandwidth_hz else "witness"


def _policy(policy: calls.Policy) -> str:
    parts = [f"α = 1/{policy.alpha_inverse}"] if policy.alpha_inverse else []
    parts += [f"{w.user} of {w.home} × {w.thousandths / 1000:g}" for w in policy.weights]
    if policy.fairness_alpha:
        parts.append(f"α-fairness of {policy.fairness_alpha / 1000:g}")
    parts += [f"{m.user} of {m.home} at least {m.rate_bps:,} bit/s" for m in policy.minimum_rates]
    return f"in {policy.region or 'every region'}, {', '.join(parts)}"


def describe(motion: calls.Motion) -> str:
    """In full: it is what an operator reads before it votes."""
    match motion:
        case calls.AdmitOperator(operator=record):
            served = ", ".join(f"{k} ({spectrum(hz)})" for k, hz in motion.regions.items())
            return (
                f"admit {record.name} at {record.address}, with key {record.key.hex()}, "
                f"to serve {served or 'no region'}"
            )
        case calls.RemoveOperator():
            return f"remove {motion.operator}, and its users"
        case calls.RotateKey():
            return f"replace {motion.operator}'s key with {motion.key.hex()}"
        case calls.AddRegion():
            held = ", ".join(f"{h.operator} ({spectrum(h.bandwidth_hz)})" for h in motion.holdings)
            return f"add region {motion.region}, served by {held}"
        case calls.AssignSpectrum():
            if motion.bandwidth_hz is None:
                return f"take {motion.operator}, and its users, out of {motion.region}"
            return f"have {motion.operator} serve {motion.region} ({spectrum(motion.bandwidth_hz)})"
        case calls.LiftBar():
            return f"let {motion.operator} lead again"
        case calls.SetPolicy():
            if motion.policy is None:
                return f"delete policy {motion.id}"
            return f"set policy {motion.id}: {_policy(motion.policy)}"
        case calls.SetRules():
            mode = motion.mode and f"{motion.mode} mode"
            fairness = motion.fairness and f"fairness between {motion.fairness}"
            return f"run {motion.region} with {' and '.join(filter(None, (mode, fairness)))}"
        case calls.SetShares():
            named = "".join(f"{k} {percent(ppm)}, " for k, ppm in motion.shares_ppm.items())
            return f"share {motion.region}: {named}{'any rest ' * bool(named)}by spectrum"


def report(proposal: Proposal, quorum: int) -> str:
    def voters(side: bool) -> str:
        return ", ".join(name for name, vote in proposal.votes.items() if vote is side) or "nobody"

    status: str = proposal.status
    if proposal.status == "open":
        status = f"open, with {sum(proposal.votes.values())} of the {quorum} votes that it needs"
    elif proposal.reason:
        status = f"{status}: {proposal.reason}"
    return (
        f"Proposal {proposal.id}, by {proposal.proposer}: {describe(proposal.motion)}.\n"
        f"  For: {voters(True)}. Against: {voters(False)}. {status[0].upper()}{status[1:]}."
    )
