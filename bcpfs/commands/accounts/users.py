"""`bcpfs users`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.node_calls import AnyFolder, OwnFolder, ask
from bcpfs.console.output import JsonFlag, print_json
from bcpfs.text import print_table
from bcpfs_ledger.errors import InputError

if TYPE_CHECKING:
    from bcpfs_node.client import Client
    from bcpfs_node.schema.core import NewUser, User

_AT_ONCE = 32

Region = Annotated[str | None, typer.Option(help="Needed if the node serves several.")]
Names = Annotated[list[str] | None, typer.Argument(metavar="[USER]...")]
File = Annotated[
    Path | None,
    typer.Option(
        "--file", metavar="FILE", help="A name on each line, or a table with a column 'name'."
    ),
]


async def _region(client: "Client", given: str | None) -> str:
    if given is not None:
        return given
    status = await client.status()
    served = [one.name for one in status.chains if one.name != "global"] + list(status.unavailable)
    if len(served) != 1:
        raise InputError(f"give --region: {status.name} serves {', '.join(served) or 'none'}")
    return served[0]


def _wanted(names: list[str] | None, file: Path | None) -> list["NewUser"]:
    from bcpfs.console import user_files

    if bool(names) == bool(file):
        raise InputError("give either users' names or --file")
    return user_files.read(file) if file else user_files.named(names or [])


def _show(users: list["User"], as_json: bool) -> None:
    if as_json:
        print_json({"users": users})
    else:
        rows = ((one.name, one.home, one.id, round(one.throughput_kbps)) for one in users)
        print_table(("user", "home", "id", "kbit/s"), rows)


def list_users(
    folder: AnyFolder,
    region: Region = None,
    home: Annotated[str | None, typer.Option(help="Only this operator's.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List a region's users."""

    async def read(client: "Client") -> list["User"]:
        if home and home not in {one.name for one in (await client.governance.network()).operators}:
            raise InputError(f"unknown operator {home!r}")
        return await client.users(await _region(client, region))

    _show([user for user in ask(folder, read) if home in (None, user.home)], as_json)


def register_users(
    folder: OwnFolder,
    names: Names = None,
    file: File = None,
    region: Region = None,
    as_json: JsonFlag = False,
) -> None:
    """Register users, with this operator as their home. Repeats change nothing."""
    wanted = _wanted(names, file)

    async def send(client: "Client") -> list["User"]:
        where = await _region(client, region)
        _require_own(client, wanted, await client.users(where))
        return await client.register(where, wanted)

    _show(ask(folder, send, acting=True), as_json)


def remove(
    folder: OwnFolder,
    names: Names = None,
    file: File = None,
    region: Region = None,
    as_json: JsonFlag = False,
) -> None:
    """Remove this operator's users. What is left or owed on their accounts falls to it."""
    import asyncio

    wanted = _wanted(names, file)

    async def send(client: "Client") -> list[str]:
        where = await _region(client, region)
        present = _require_own(client, wanted, await client.users(where))
        if not present:
            raise InputError(
                f"{where} has no user {wanted[0].name}{', nor the rest' * (len(wanted) > 1)}"
            )
        for start in range(0, len(present), _AT_ONCE):
            some = present[start : start + _AT_ONCE]
            await asyncio.gather(*(client.deregister(where, name) for name in some))
        return present

    removed = ask(folder, send, acting=True)
    absent = sorted({user.name for user in wanted}.difference(removed))
    if as_json:
        print_json({"removed": removed, "absent": absent})
    else:
        print(f"Removed {len(removed):,} user{'s' * (len(removed) > 1)}.")
        if absent:
            print(f"Not registered there: {', '.join(absent)}.")


def _require_own(client: "Client", wanted: list["NewUser"], users: list["User"]) -> list[str]:
    """Before anything is sent, so that a list is not taken by half. Returns those registered."""
    homes = {user.name: user.home for user in users}
    present = [user.name for user in wanted if user.name in homes]
    for name in present:
        if homes[name] != client.operator:
            raise InputError(f"{name} is a user of {homes[name]}, so nothing was changed")
    return present


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="List, register and remove users.")
    group.command("list")(list_users)
    group.command("register")(register_users)
    group.command()(remove)
    app.add_typer(group, name="users")
