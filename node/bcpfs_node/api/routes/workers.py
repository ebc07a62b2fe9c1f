"""What only a person can tell a node about its workers."""

from bcpfs_node.api.problems import not_found
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.schema.core import ReplacedFolder

routes = Routes()


@routes.add("DELETE", "/v1/workers/{worker}/folder", role="admin")
async def replace_folder(call: ApiCall) -> ReplacedFolder:
    """Declare a stopped worker's folder gone for good, so that another may take its place."""
    text = call.path("worker")
    if not (text.isdecimal() and len(text) < 16):
        raise not_found(f"unknown worker {text!r}")
    return ReplacedFolder(int(text), call.node.regions.replace_folder(int(text)))
