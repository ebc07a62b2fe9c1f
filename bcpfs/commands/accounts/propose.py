"""`bcpfs propose`, `vote` and `proposals`."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from bcpfs.console.node_calls import AnyFolder, OwnFolder, Target, ask
from bcpfs.console.output import JsonFlag, print_json
from bcpfs_ledger.errors import InputError, VerificationError

if TYPE_CHECKING:
    from bcpfs_contracts.common.genesis import Fairness, Mode
    from bcpfs_contracts.global_chain.calls import Motion
    from bcpfs_node.client import Client
    from bcpfs_node.schema.governance import Proposal


def _act(folder: Target, step: Callable[["Client"], Awaitable["Proposal"]], as_json: bool) -> None:
    from bcpfs.console import motions

    async def act(client: "Client") -> tuple[int, "Proposal"]:
        return (await client.governance.network()).quorum, await step(client)

    quorum, proposal = ask(folder, act, acting=True)
    if as_json:
        print_json(proposal)
    else:
        print(motions.report(proposal, quorum))
    if proposal.status == "failed":
        raise VerificationError(f"proposal {proposal.id} failed: {proposal.reason}")


def _propose(folder: Target, motion: "Motion", as_json: bool) -> None:
    _act(folder, lambda client: client.governance.propose(motion), as_json)


def admit(
    folder: OwnFolder,
    record: Annotated[Path, typer.Argument(help="The newcomer's record.json, from 'keygen'.")],
    regions: Annotated[
        list[str] | None,
        typer.Argument(metavar="[REGION=HZ]...", help="Its bandwidth in each region it serves."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Admit an operator. It takes its seats once its node has caught up."""
    from bcpfs.console import motions
    from bcpfs.deploy.ceremony import read_record
    from bcpfs_contracts.global_chain.calls import AdmitOperator

    _propose(folder, AdmitOperator(read_record(record), motions.seats(regions or [])), as_json)


def remove(folder: OwnFolder, operator: str, as_json: JsonFlag = False) -> None:
    """Remove an operator, and its users, for good."""
    from bcpfs_contracts.global_chain.calls import RemoveOperator

    _propose(folder, RemoveOperator(operator), as_json)


def rotate_key(
    folder: OwnFolder,
    record: Annotated[
        Path | None, typer.Option(help="For an operator that lost its key: its new record.json.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Replace this operator's key. Its node makes the new one."""
    from bcpfs.deploy.ceremony import read_record
    from bcpfs_contracts.global_chain.calls import RotateKey

    if record is None:
        _act(folder, lambda client: client.governance.rotate_key(), as_json)
    else:
        new = read_record(record)
        _propose(folder, RotateKey(new.name, new.key), as_json)


def region(
    folder: OwnFolder,
    name: str,
    operators: Annotated[
        list[str], typer.Argument(metavar="OPERATOR=HZ...", help="0 Hz makes a witness.")
    ],
    as_json: JsonFlag = False,
) -> None:
    """Add a region, with an edge chain of its own."""
    from bcpfs.console import motions
    from bcpfs_contracts.common.genesis import Holding
    from bcpfs_contracts.global_chain.calls import AddRegion

    holdings = tuple(Holding(*seat) for seat in motions.seats(operators).items())
    _propose(folder, AddRegion(name, holdings), as_json)


def spectrum(
    folder: OwnFolder,
    region: str,
    operator: str,
    bandwidth_hz: Annotated[int | None, typer.Argument(help="0 makes it a witness.")] = None,
    leave: Annotated[
        bool, typer.Option("--leave", help="Take it, and its users, out of the region.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Assign an operator's bandwidth in a region. It joins the region if it is new there."""
    from bcpfs_contracts.global_chain.calls import AssignSpectrum

    if leave == (bandwidth_hz is not None):
        raise InputError("give either a bandwidth or --leave")
    _propose(folder, AssignSpectrum(region, operator, bandwidth_hz), as_json)


def lift_bar(folder: OwnFolder, operator: str, as_json: JsonFlag = False) -> None:
    """Let an operator that was barred on evidence lead again."""
    from bcpfs_contracts.global_chain.calls import LiftBar

    _propose(folder, LiftBar(operator), as_json)


def rules(
    folder: OwnFolder,
    region: str,
    mode: Annotated[str | None, typer.Option(metavar="paper|instant|steering")] = None,
    fairness: Annotated[str | None, typer.Option(metavar="users|operators")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Change a region's mode, its kind of fairness, or both."""
    from bcpfs_contracts.global_chain.calls import SetRules

    if mode is None and fairness is None:
        raise InputError("give --mode, --fairness or both")
    if mode not in (None, "paper", "instant", "steering"):
        raise InputError(f"--mode takes paper, instant or steering, not {mode!r}")
    if fairness not in (None, "users", "operators"):
        raise InputError(f"--fairness takes users or operators, not {fairness!r}")
    if mode == "steering":
        fairness = fairness or "operators"
    motion = SetRules(region, cast("Mode | None", mode), cast("Fairness | None", fairness))
    _propose(folder, motion, as_json)


def shares(
    folder: OwnFolder,
    region: str,
    operators: Annotated[
        list[str] | None,
        typer.Argument(metavar="[OPERATOR=PERCENT]...", help="The others divide the rest."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Set operators' shares of a region. With none named, shares follow spectrum again."""
    from bcpfs.console import motions
    from bcpfs_contracts.global_chain.calls import SetShares

    shares_ppm = motions.numbers(operators or [], "a percentage", "12.5", places=4)
    for name, share_ppm in shares_ppm.items():
        if not 0 < share_ppm <= 10**6:
            raise InputError(f"{name}'s share must be above 0 and at most 100 percent")
    _propose(folder, SetShares(region, shares_ppm), as_json)


def policy(
    folder: OwnFolder,
    id: str,
    region: Annotated[str | None, typer.Option(help="Left out, every region.")] = None,
    alpha_inverse: Annotated[int | None, typer.Option(help="The PF window, in slots.")] = None,
    fairness_alpha: Annotated[
        float | None, typer.Option(help="From 0.1, nearly max-sum, to 10, nearly max-min. 1 is PF.")
    ] = None,
    weight: Annotated[
        list[str] | None, typer.Option(metavar="USER=WEIGHT", help="From 0.1 to 10. Repeatable.")
    ] = None,
    minimum: Annotated[
        list[str] | None, typer.Option(metavar="USER=BPS", help="A minimum rate. Repeatable.")
    ] = None,
    delete: Annotated[bool, typer.Option("--delete", help="Delete the policy instead.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Set a scheduling policy, as a PUT over A1 does. A user may be given as HOME/USER."""
    from bcpfs.console import motions
    from bcpfs_contracts.global_chain.calls import SetPolicy

    settings = (alpha_inverse, fairness_alpha, weight, minimum)
    if delete == any(one is not None for one in settings) or (delete and region):
        raise InputError(
            "give --delete alone, or --alpha-inverse, --fairness-alpha, --weight or --minimum"
        )
    if delete:
        _propose(folder, SetPolicy(id, None), as_json)
        return
    wanted = motions.policy_object(region, alpha_inverse, fairness_alpha, weight, minimum)

    async def propose(client: "Client") -> "Proposal":
        users = {w.ue_id for w in wanted.user_weights} | {m.ue_id for m in wanted.minimum_rates}
        homes = {k: [a.home for a in await client.accounting.accounts(user=k)] for k in users}
        return await client.governance.propose(SetPolicy(id, wanted.to_policy(homes.__getitem__)))

    _act(folder, propose, as_json)


def vote(
    folder: OwnFolder,
    proposal: Annotated[int, typer.Argument(min=1, help="Its number.")],
    against: Annotated[
        bool, typer.Option("--against", help="Vote no. From the proposer, withdraw it.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Vote for a proposal."""
    _act(folder, lambda client: client.governance.vote(proposal, approve=not against), as_json)


def adopt(folder: OwnFolder, as_json: JsonFlag = False) -> None:
    """Vote for the newest protocol version, without waiting for every operator to upgrade.

    Once a quorum has voted, nodes that are too old stop. The vote cannot be taken back.
    """
    found = ask(folder, lambda client: client.governance.vote_for_protocol(), acting=True)
    if as_json:
        print_json(found)
    elif found.protocol == found.newest:
        print(f"The network is at protocol version {found.protocol}, this release's newest.")
    else:
        print(
            f"Voted for protocol version {found.newest}. It takes {found.quorum} operators' "
            f"consent, and this node holds that of {', '.join(found.consenting) or 'none yet'}."
        )


def proposals(
    folder: AnyFolder,
    closed: Annotated[bool, typer.Option("--closed", help="The decided ones instead.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """List the open proposals."""
    from bcpfs.console import motions

    async def read(client: "Client") -> tuple[int, list["Proposal"]]:
        governance = client.governance
        return (await governance.network()).quorum, await governance.proposals(closed=closed)

    quorum, found = ask(folder, read)
    if as_json:
        print_json({"quorum": quorum, "proposals": found})
    else:
        print("\n".join(motions.report(one, quorum) for one in found) or "None.")


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Put a change to the operators' vote.")
    for command in (admit, remove, rotate_key, region, spectrum, rules, shares, policy, lift_bar):
        group.command()(command)
    app.add_typer(group, name="propose")
    app.command()(vote)
    app.command()(adopt)
    app.command()(proposals)
