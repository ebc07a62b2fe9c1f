"""Motions from flags, and proposals in words."""

from bcpfs_ledger.errors import InputError
from bcpfs_node.a1.policy_type import PolicyObject
from bcpfs_node.schema.governance import Proposal
from bcpfs_node.schema.motions import describe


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
