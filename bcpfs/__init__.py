"""BC-PFS: proportional fair scheduling across operators, on a permissioned blockchain.

The names here and in `bcpfs.theory` are the public Python API, and keep working from release to
release. Nothing else is public. They are imported when first used, so the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bcpfs.api import *  # noqa: F403


def __getattr__(name: str) -> object:
    from importlib.util import find_spec

    if name == "__version__":
        return import_module("node.version").VERSION
    # `from bcpfs import commands` asks here first, and must not pay for the whole API.
    if (name.startswith("_") and name != "__all__") or find_spec(f"bcpfs.{name}"):
        raise AttributeError(f"module 'bcpfs' has no attribute {name!r}")
    api = import_module("bcpfs.api")
    if name != "__all__" and name not in api.__all__:
        raise AttributeError(f"module 'bcpfs' has no attribute {name!r}")
    return getattr(api, name)


def __dir__() -> list[str]:
    return [*import_module("bcpfs.api").__all__, "__version__"]
