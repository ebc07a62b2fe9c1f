"""Where to open a node's dashboard."""

from urllib.parse import quote

from bcpfs_node.folder.layout import NodeFolder


def address_with_token(base_url: str, token: str) -> str:
    """The token goes in the fragment, which a browser sends to no server and no proxy."""
    return f"{base_url.rstrip('/')}/#token={quote(token, safe='')}"


def dashboard_url(folder: NodeFolder, base_url: str | None = None) -> str:
    """`base_url` is the API as the browser reaches it, if not at the address that it listens on."""
    return address_with_token(base_url or folder.url(), folder.token("read"))
