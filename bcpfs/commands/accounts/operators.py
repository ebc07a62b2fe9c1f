"""`bcpfs operators`, `shares` and `evidence`."""

from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.node_calls import AnyFolder, ask
from bcpfs.console.output import JsonFlag, print_json
from bcpfs.text import print_table

if TYPE_CHECKING:
    from bcpfs_node.client import Client
    from bcpfs_node.schema.fairness import RegionFairness


def operators(folder: AnyFolder, as_json: JsonFlag = False) -> None:
    """List the operators, with their prices and spectrum, and each region's rules."""
    from bcpfs_node.schema.motions import percent, spectrum

    network = ask(folder, lambda client: client.governance.network())
    if as_json:
        print_json(network)
        return

    def serves(name: str) -> str:
        return ", ".join(
            f"{region.name} ({spectrum(seats[name])}{note})"
            for region in network.regions
            for seats, note in ((region.bandwidth_hz, ""), (region.joining, ", joining"))
            if name in seats
        )

    rows = (
        (o.name, o.status + ", barred" * o.barred, o.address, o.key.hex()[:16], o.price)
        for o in network.operators
    )
    headings = ("operator", "status", "address", "key", "price", "regions")
    print_table(headings, ((*row, serves(row[0])) for row in rows))
    print()
    for region in network.regions:
        voted = ", ".join(f"{k} {percent(ppm)}" for k, ppm in region.voted_shares_ppm.items())
        shares = f"; {voted} by vote" if voted and region.fairness == "operators" else ""
        print(f"{region.name}: {region.mode} mode, fair between {region.fairness}{shares}.")
    print(f"A proposal takes {network.quorum} vote{'s' * (network.quorum > 1)}.")


def _show_shares(found: "RegionFairness") -> None:
    def percent(ppm: int | None) -> str:
        return "-" if ppm is None else f"{ppm / 10**4:.1f}%"

    print(f"{found.region}, fair between {found.fairness}, at slot {found.slot:,}:")
    rows = (
        (
            *(one.name, one.users, percent(one.share_ppm), percent(one.airtime_ppm)),
            percent(one.standing_ppm),
            "-" if one.gain is None else f"{one.gain:+.0%} (by the {one.gain_source})",
        )
        for one in found.operators
    )
    print_table(("operator", "users", "share", "airtime", "gives", "gain over going alone"), rows)
    for pair in found.channels:
        whom = f"{pair.home}'s users"
        if pair.disputed_until_slot is not None:
            until = f"until slot {pair.disputed_until_slot:,}"
            print(f"{pair.operator} does not serve {whom} {until}: the two dispute their counts.")
        elif pair.is_closed:
            print(f"{pair.operator} does not serve {whom}: see 'bcpfs terms'.")
        elif pair.is_held_back:
            held, most = percent(pair.airtime_ppm), percent(pair.limit_ppm)
            print(
                f"{pair.operator} holds back {whom}: they have {held} of it, and may have {most}."
            )


def shares(
    folder: AnyFolder,
    region: Annotated[str | None, typer.Option(help="Only this one.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show each operator's share, airtime and gain, and the pairs in dispute."""
    from bcpfs_node.client import ApiError

    async def read(client: "Client") -> list["RegionFairness"]:
        if region is not None:
            return [await client.fairness(region)]
        found = []
        for one in (await client.governance.network()).regions:
            try:
                found.append(await client.fairness(one.name))
            except ApiError as error:
                if error.code != "not-hosted":
                    raise
        return found

    regions = ask(folder, read)
    if as_json:
        print_json({"regions": regions})
    elif not regions:
        print("This operator serves no region.")
    else:
        for one in regions:
            _show_shares(one)


def evidence(folder: AnyFolder, as_json: JsonFlag = False) -> None:
    """List proved misbehaviour, and who may not lead."""
    found = ask(folder, lambda client: client.governance.evidence())
    if as_json:
        print_json(found)
        return
    if found.evidence:
        rows = ((e.offender, e.kind, e.chain, e.height, e.reporter) for e in found.evidence)
        print_table(("offender", "offence", "chain", "height", "reported by"), rows)
    print(f"Barred from leading: {', '.join(found.barred) or 'nobody'}.")


def register(app: typer.Typer) -> None:
    app.command()(operators)
    app.command()(shares)
    app.command()(evidence)
