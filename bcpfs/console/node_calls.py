"""What the commands that talk to a running node share: its folder, a client, and tables."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from bcpfs_ledger.errors import InputError, VerificationError

if TYPE_CHECKING:
    from bcpfs_node.client import Client

T = TypeVar("T")

AnyFolder = Annotated[Path, typer.Argument(help="A cluster's folder, or one operator's.")]
OwnFolder = Annotated[Path, typer.Argument(help="The acting operator's folder, such as DIR/op1.")]


def run(work: Awaitable[T]) -> T:
    """A node's refusal is bad input; a chain that cannot certify is a failed check."""
    import asyncio

    from bcpfs_node.client import ApiError

    async def guarded() -> T:
        try:
            return await work
        except ApiError as error:
            raise (VerificationError if error.status >= 500 else InputError)(str(error)) from None
        except OverflowError:
            raise InputError("a number is too large") from None

    return asyncio.run(guarded())


def ask(folder: Path, question: Callable[["Client"], Awaitable[T]], *, acting: bool = False) -> T:
    """Put a question to any node of `folder`; or, if `acting`, to the one whose folder it is."""
    from bcpfs.cluster import Cluster

    cluster = Cluster(folder)
    if not cluster.names:
        raise InputError(f"{folder} holds no node's folder")
    if acting and len(cluster.names) > 1:
        example = folder / cluster.names[0]
        raise InputError(f"say which operator acts: give its folder, such as {example}")

    async def with_client() -> T:
        async with cluster.client() as client:
            return await question(client)

    return run(with_client())


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain columns that are never cut or wrapped, since they hold money. Numbers go right."""
    rows = list(rows)
    is_number = [any(type(row[i]) is int for row in rows) for i in range(len(headings))]
    lines = [headings, *([f"{c:,}" if type(c) is int else str(c) for c in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, is_number, strict=True)
        print("  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in cells).rstrip())
