"""Turning each kind of failure into a status and a problem document that names the cause."""

import logging
from http import HTTPStatus

from aiohttp import web

from bcpfs_contracts.common.events import RefusedError
from bcpfs_ledger.errors import InputError
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.schema.core import Problem

log = logging.getLogger(__name__)

_STATUS_OF_CAUSE = {"stale": 409, "conflict": 409, "nonce": 409, "forbidden": 403}
_MAX_DETAIL = 500


class HttpError(Exception):
    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(detail)
        self.status, self.code = status, code


def not_found(detail: str) -> HttpError:
    return HttpError(404, "not-found", detail)


def problem_of(error: Exception) -> Problem:
    status, code, detail = 500, "internal", "the node failed; its log has the cause"
    match error:
        case HttpError():
            status, code, detail = error.status, error.code, str(error)
        case RefusedError():
            status, code, detail = _STATUS_OF_CAUSE.get(error.cause, 422), error.cause, str(error)
        case InputError():
            status, code, detail = 422, "invalid", str(error)
        case UnavailableError():
            status, code, detail = 503, "unavailable", str(error)
        case web.HTTPException():
            status, code = error.status, error.reason.lower().replace(" ", "-")
            detail = error.text or error.reason
        case _:
            log.error("a request failed", exc_info=error)
    detail = detail[:_MAX_DETAIL].encode(errors="replace").decode()
    return Problem(status, code, HTTPStatus(status).phrase, detail)
