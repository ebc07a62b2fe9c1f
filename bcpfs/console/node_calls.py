"""What the commands that only call a running node share: where it is, and a client."""

import functools
import inspect
import os
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, get_args

import typer

from bcpfs_ledger.errors import InputError, VerificationError

if TYPE_CHECKING:
    from bcpfs_node.client import Client

T = TypeVar("T")


@dataclass(frozen=True)
class NodeUrl:
    """A node that is reached without its folder, and so without its keys."""

    url: str
    token_file: Path | None
    genesis: Path | None
    ca_file: Path | None


Target = Path | NodeUrl
AnyFolder = Annotated[
    Target,
    typer.Argument(metavar="DIR|URL", help="A cluster's folder, one operator's, or a node's URL."),
]
OwnFolder = Annotated[
    Target,
    typer.Argument(
        metavar="DIR|URL", help="The acting operator's folder, such as DIR/op1, or its node's URL."
    ),
]

_URL_FLAGS = {
    "token_file": "One of that node's tokens.",
    "genesis": "Your own copy of the network's genesis.json.",
    "ca_file": "The certificate to trust for https.",
}


def _variable(key: str) -> str:
    return f"BCPFS_{key.upper()}"


def taking_a_url(command: Callable[..., Any]) -> Callable[..., Any]:
    """If the command's `folder` is a `Target`, give it the flags that go with a URL."""
    parameters = dict(inspect.signature(command).parameters)
    declared = get_args(parameters["folder"].annotation) if "folder" in parameters else ()
    if declared[:1] != (Target,):
        return command
    parameters["folder"] = parameters["folder"].replace(annotation=Annotated[str, declared[1]])
    for key, text in _URL_FLAGS.items():
        about = f"{text}  [default: ${_variable(key)}]"
        option = typer.Option(metavar="FILE", help=about, rich_help_panel="With a URL")
        parameters[key] = inspect.Parameter(
            key,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[Path | None, option],
        )

    @functools.wraps(command)
    def call(folder: str, **arguments: Any) -> None:
        files = {key: arguments.pop(key) for key in _URL_FLAGS}
        if "://" in folder:
            paths = (files[key] or os.getenv(_variable(key)) for key in files)
            command(NodeUrl(folder, *(Path(one) if one else None for one in paths)), **arguments)
        elif any(files.values()):
            raise InputError(f"--token-file, --genesis and --ca-file go with a URL, not {folder}")
        else:
            command(Path(folder), **arguments)

    call.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    call.__annotations__ = {key: one.annotation for key, one in parameters.items()}
    return call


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


def ask(folder: Target, question: Callable[["Client"], Awaitable[T]], *, acting: bool = False) -> T:
    """Put a question to any node of `folder`; or, if `acting`, to the one whose folder it is."""

    async def with_client() -> T:
        client = (
            _client_in(folder, acting) if isinstance(folder, Path) else await _client_at(folder)
        )
        async with client:
            return await question(client)

    return run(with_client())


def _client_in(folder: Path, acting: bool) -> "Client":
    from bcpfs.cluster import Cluster

    cluster = Cluster(folder)
    if not cluster.names:
        raise InputError(f"{folder} holds no node's folder")
    if acting and len(cluster.names) > 1:
        example = folder / cluster.names[0]
        raise InputError(f"say which operator acts: give its folder, such as {example}")
    return cluster.client()


async def _client_at(node: NodeUrl) -> "Client":
    from bcpfs.cluster.remote import status_at
    from bcpfs_node.client import Client, Endpoint
    from bcpfs_node.credentials import read_genesis, read_token

    if node.token_file is None or node.genesis is None:
        raise InputError(
            "with a URL, give --genesis, and a --token-file that holds what "
            "'bcpfs token issue' printed on the node's host"
        )
    genesis, token = read_genesis(node.genesis), read_token(node.token_file)
    status = await status_at(node.url, node.ca_file, genesis)
    return Client(genesis, Endpoint(status.name, node.url, token, node.ca_file))
