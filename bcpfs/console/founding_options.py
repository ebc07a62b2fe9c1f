"""The options that `init` and `genesis` share: a network's regions and rules."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs_contracts.common.protocol import FIRST, NEWEST
from bcpfs_ledger.errors import InputError

if TYPE_CHECKING:
    from bcpfs_contracts.common.genesis import Rules

Regions = Annotated[int, typer.Option(help="How many regions, each an edge chain.")]
Workers = Annotated[
    int, typer.Option(min=0, metavar="N", help="Spread each operator's regions over N processes.")
]
Serve = Annotated[
    list[str] | None,
    typer.Option(metavar="r2=op1,op2", help="A region that only these operators serve."),
]
Faults = Annotated[
    int | None, typer.Option(help="Byzantine operators to allow for. [default: the most]")
]
SlotMs = Annotated[
    int | None,
    typer.Option(
        # Empty, as a Compose file's unset variable leaves it, is the default.
        parser=lambda text: int(text) if text else None,
        metavar="INTEGER",
        help="The length of a slot. [default: 50; in steering, 250]",
    ),
]
Lockstep = Annotated[
    bool, typer.Option("--lockstep", help="Wait for every report, not for half a slot.")
]
RateModel = Annotated[str | None, typer.Option(help="shannon (default), linear or cqi.")]
Profile = Annotated[str, typer.Option(help="default or solidity.")]
Mode = Annotated[
    str,
    typer.Option(
        help="paper: the chain grants each slot; instant: it certifies weights; steering: it "
        "certifies crowds and tolls."
    ),
]
Fairness = Annotated[
    str | None,
    typer.Option(
        help="Between users, as in the paper, or between operators, with guards. "
        "[default: users; in steering, operators]"
    ),
]
CqiTable = Annotated[
    int | None, typer.Option(help="The CQI table of TS 38.214: 1, 2 or 3. [default: 1]")
]
BandwidthHz = Annotated[
    int | None,
    typer.Option(help="Each operator's spectrum. [default: 1000000; in steering, 20000000]"),
]

Price = Annotated[
    int | None, typer.Option(help="Each operator's first price, per MHz and ms. [default: 10]")
]
CreditLimit = Annotated[
    int | None, typer.Option(help="How far a user's balance may fall below 0. [default: 10^15]")
]
EpochSlots = Annotated[int | None, typer.Option(help="Slots between settlements. [default: 100]")]
Protocol = Annotated[
    int,
    typer.Option(
        min=FIRST, max=NEWEST, help="The version to start at: 1 if a founder runs release 0.1.0."
    ),
]

_RISK = """\
Warning: this network is fair between users, as in the paper, which trusts every operator.
A small operator's users can lose by pooling. Any member can take its rivals' spectrum by
registering users or reporting false CSI, and bill them at any price for service that it never
gave. Among rivals, found the network with --fairness operators, or adopt that by a vote."""


def spectrum_hz(bandwidth_hz: int | None, mode: str) -> int:
    default_hz = 20_000_000 if mode == "steering" else 1_000_000
    return default_hz if bandwidth_hz is None else bandwidth_hz


def rules_of(
    slot_ms: int | None,
    lockstep: bool,
    rate_model: str | None,
    profile: str,
    mode: str,
    fairness: str | None,
    **others: int | None,
) -> "Rules":
    import msgspec

    from bcpfs.cluster.founding import deadline_ms
    from bcpfs_contracts.common.genesis import Rules
    from bcpfs_ledger.choices import with_choices

    if mode not in ("paper", "instant", "steering"):
        raise InputError(f"--mode is paper, instant or steering, not {mode!r}")
    if slot_ms is None:
        slot_ms = 250 if mode == "steering" else 50
    fairness = fairness or ("operators" if mode == "steering" else "users")
    if fairness not in ("users", "operators"):
        raise InputError(f"--fairness is users or operators, not {fairness!r}")
    if profile == "solidity" and rate_model not in (None, "linear"):
        raise InputError(f"the solidity profile has linear rates, not {rate_model}")
    settings = {
        "slot_ms": slot_ms,
        "deadline_ms": deadline_ms(slot_ms, lockstep=lockstep),
        "rate_model": rate_model or ("linear" if profile == "solidity" else "shannon"),
        "profile": profile,
        **({"cqi_mapping": "link"} if rate_model == "cqi" else {}),
        "mode": mode,
        "fairness": fairness,
        **{name: value for name, value in others.items() if value is not None},
    }
    try:
        return msgspec.convert(settings, Rules)
    except msgspec.ValidationError as error:
        raise InputError(with_choices(error, Rules)) from None


def warn_of_risk(rules: "Rules", *, as_json: bool) -> None:
    if not rules.is_by_operators:
        print(f"\n{_RISK}", file=sys.stderr if as_json else sys.stdout)


def user_counts(text: str) -> int | list[int]:
    try:
        counts = [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--users takes a count, or one for each: 5,10,20; not {text!r}") from None
    return counts if len(counts) > 1 else counts[0]


def assignments(option: str, texts: Iterable[str] | None) -> dict[str, str]:
    """The values of an option given as NAME=VALUE, once for each name."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{option} takes NAME=VALUE, not {text!r}")
        if name in found:
            raise InputError(f"{option} names {name} twice")
        found[name] = value
    return found


def serving_of(serve: Iterable[str] | None) -> dict[str, list[str]]:
    lists = assignments("--serve", serve)
    return {region: [name.strip() for name in lists[region].split(",")] for region in lists}
