"""Every error leaves as an RFC 9457 problem document."""

import logging
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from slicewright.logs import log
from slicewright.model.base import field_errors
from slicewright.model.errors import InputError, RateLimitedError, SlicewrightError
from slicewright.model.plan import Reason
from slicewright.model.replies import Problem

MEDIA_TYPE = "application/problem+json"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}


def problem(error: SlicewrightError, reason: Reason | None = None) -> Response:
    faults = error.errors if isinstance(error, InputError) else ()
    document = Problem(
        title=HTTPStatus(error.status).phrase,
        status=error.status,
        code=error.code,
        detail=encodable(str(error)),
        errors=tuple({"field": encodable(f.field), "message": encodable(f.message)} for f in faults) or None,
        reason=reason,
        retry_after=error.retry_after if isinstance(error, RateLimitedError) else None,
    )
    return Response(document.text(), error.status, headers_for(error), MEDIA_TYPE)


def headers_for(error: SlicewrightError) -> dict[str, str] | None:
    return (
        {"Retry-After": str(error.retry_after)} if isinstance(error, RateLimitedError) else _HEADERS.get(error.status)
    )


def encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def install(app: FastAPI) -> None:
    for kind in (SlicewrightError, RequestValidationError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _handle)


async def _handle(request: Request, error: Exception) -> Response:
    if isinstance(error, SlicewrightError):
        return problem(error)
    if isinstance(error, RequestValidationError):
        return problem(
            InputError.at("", field_errors(detail | {"loc": detail["loc"][1:]} for detail in error.errors()))
        )
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).name.lower()
        response = problem(SlicewrightError(error.detail, code=code, status=error.status_code))
        response.headers.update(error.headers or {})
        return response
    if isinstance(error, ClientDisconnect):
        return problem(InputError("the request body was cut short", code="malformed", status=400))
    log("api.crashed", logging.ERROR, method=request.method, path=request.url.path)  # The server logs the stack.
    return problem(SlicewrightError("an internal error; see the API's log", code="internal_error"))
