"""Functions that one of an operator's processes may have another run.

    @procedure
    async def height_of(host: Host, region: str) -> int: ...

    await link.ask(height_of, "r1")

The first parameter is supplied by the process that runs it, by its type. The others and the result
cross the link as their annotations say. Where the caller is that process, it is a plain call.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import cache
from types import GenericAlias
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, get_origin, get_type_hints

P = ParamSpec("P")
T = TypeVar("T")
Procedure = Callable[Concatenate[Any, P], Awaitable[T]]
F = TypeVar("F", bound=Callable[..., Awaitable[Any]])

_known: dict[str, Callable[..., Awaitable[Any]]] = {}


class Runner(Protocol):
    """A process, this one or another, that runs procedures."""

    async def ask(self, function: Procedure[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...


@dataclass(frozen=True)
class Here:
    context: object

    async def ask(self, function: Procedure[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await function(self.context, *args, **kwargs)


@dataclass(frozen=True)
class ProcedureTypes:
    function: Callable[..., Awaitable[Any]]
    context: type
    arguments: Any
    result: Any


def name_of(function: Callable[..., object]) -> str:
    """As in release 0.1.0, so that its worker can apply to this node and hear why it is refused."""
    return f"{function.__module__.removeprefix('bcpfs_')}.{function.__name__}"


def procedure(function: F) -> F:
    _known[name_of(function)] = function
    return function


@cache
def types_of(name: str) -> ProcedureTypes:
    context, *arguments, result = get_type_hints(_known[name]).values()
    kinds = GenericAlias(tuple, tuple(arguments))
    return ProcedureTypes(_known[name], get_origin(context) or context, kinds, result)
