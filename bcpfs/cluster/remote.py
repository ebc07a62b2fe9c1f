"""A node of which only the URL is known."""

from pathlib import Path
from urllib.parse import urlsplit

from bcpfs_contracts.common.genesis import Genesis
from bcpfs_ledger.errors import InputError
from bcpfs_node.client import ApiError, Endpoint
from bcpfs_node.client.transport import Transport
from bcpfs_node.schema.core import Status

_TIMEOUT_S = 5.0


def checked_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_bare = not (parts.username or parts.query or parts.fragment)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and is_bare:
            return url
    except ValueError:
        pass
    raise InputError(f"{url!r} is not a node's URL, such as http://127.0.0.1:8101")


async def status_at(url: str, ca_file: Path | None, genesis: Genesis | None) -> Status:
    """It takes no token, so none is sent to a server that turns out to be something else."""
    transport = Transport([Endpoint("the node", checked_url(url), None, ca_file)], _TIMEOUT_S)
    try:
        status = await transport.request("GET", "/v1/status", Status)
    except ApiError as error:
        if error.status != 404:
            raise
        raise InputError(f"{url} is not a node's API: it has no /v1/status") from None
    finally:
        await transport.close()
    if genesis and status.network_id != genesis.network_id.hex():
        raise InputError(f"{url} is a node of another network than that genesis")
    return status
