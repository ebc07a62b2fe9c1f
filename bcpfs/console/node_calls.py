"""What the commands that talk to a running node share: its folder, and a client."""

from collections.abc import Awaitable, Callable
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
