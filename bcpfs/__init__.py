"""BC-PFS: proportional fair scheduling across operators, on a permissioned blockchain.

The names here and in `bcpfs.theory` are the public Python API, and keep working from release to
release. Nothing else is public. They are imported when first used, so the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bcpfs.api.odu import *  # noqa: F403
    from bcpfs.api.tools import *  # noqa: F403

_PARTS = ("bcpfs.api.odu", "bcpfs.api.tools")


def __getattr__(name: str) -> object:
    from importlib.util import find_spec

    if name == "__version__":
        return import_module("bcpfs_node.version").VERSION
    if name == "__all__":
        return sorted(one for part in _PARTS for one in import_module(part).__all__)
    # `from bcpfs import commands` asks here first, and must not pay for the whole API.
    if not name.startswith("_") and not find_spec(f"bcpfs.{name}"):
        for part in map(import_module, _PARTS):
            if name in part.__all__:
                return getattr(part, name)
    raise AttributeError(f"module 'bcpfs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*import_module("bcpfs").__all__, "__version__"]
