"""`bcpfs events`."""

from typing import TYPE_CHECKING, Annotated

import typer

from bcpfs.console.node_calls import AnyFolder, ask
from bcpfs.console.output import JsonFlag, print_json

if TYPE_CHECKING:
    from bcpfs_node.client import Client


def events(
    folder: AnyFolder,
    chain: Annotated[str, typer.Argument(help="A region, or global.")],
    kinds: Annotated[
        list[str] | None, typer.Argument(help="Such as Scheduled or PaymentProcessed.")
    ] = None,
    user: Annotated[str | None, typer.Option(help="Only those about this user.")] = None,
    operator: Annotated[str | None, typer.Option(help="Only those about this operator.")] = None,
    from_height: Annotated[int | None, typer.Option(min=1, help="Start here.")] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Wait for new ones; with --json, one object a line.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """List a chain's events, each checked against its certificate."""
    import msgspec

    async def show(client: "Client") -> None:
        read, kept = client.events.follow if follow else client.events.query, []
        async for event in read(
            chain, *(kinds or ()), user=user, operator=operator, from_height=from_height
        ):
            bare = msgspec.structs.replace(event, proof=None)
            if not as_json:
                pairs = (f"{k}={msgspec.json.encode(v).decode()}" for k, v in event.fields.items())
                print(event.height, event.kind, *pairs, flush=follow)
            elif follow:
                print(msgspec.json.encode(bare).decode(), flush=True)
            else:
                kept.append(bare)
        if as_json:
            print_json({"events": kept})

    ask(folder, show)


def register(app: typer.Typer) -> None:
    app.command()(events)
