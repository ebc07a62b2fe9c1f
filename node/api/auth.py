"""Bearer tokens."""

import hmac

from node.api.problems import HttpError
from node.api.routing import Role
from node.folder import NodeFolder


class Tokens:
    def __init__(self, folder: NodeFolder) -> None:
        self._token = folder.token().encode()

    def require(self, header: str | None, role: Role) -> None:
        if role == "public":
            return
        scheme, _, token = (header or "").partition(" ")
        if scheme.lower() != "bearer" or not token.strip():
            raise HttpError(401, "unauthorized", "no token: send 'Authorization: Bearer <token>'")
        if not hmac.compare_digest(token.strip().encode(errors="replace"), self._token):
            raise HttpError(401, "unauthorized", "bad token: it is not one of this node's")
