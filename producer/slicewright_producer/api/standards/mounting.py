"""Each standard is an application of its own below the API, because it has its own form of errors."""

import logging
from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from slicewright.logs import log
from slicewright.model.errors import InputError, SlicewrightError
from slicewright_producer.api.context import Context
from slicewright_producer.api.problems import encodable, headers_for
from slicewright_producer.api.standards.profiles import Profiles
from slicewright_producer.api.standards.translation import Order, Translated, translate

ErrorBody = Callable[[SlicewrightError, str], tuple[int, dict[str, Any]]]  # From an error and its text.


def application(parent: FastAPI, router: APIRouter, error_body: ErrorBody) -> FastAPI:
    async def refuse(request: Request, raised: Exception) -> Response:
        headers = None
        if isinstance(raised, SlicewrightError):
            error, headers = raised, headers_for(raised)
        elif isinstance(raised, HTTPException):
            error, headers = SlicewrightError(raised.detail, status=raised.status_code), dict(raised.headers or {})
        elif isinstance(raised, RequestValidationError | ClientDisconnect):
            error = InputError("the request is malformed")
        else:
            log("api.crashed", logging.ERROR, exc_info=True, method=request.method, path=request.url.path)
            error = SlicewrightError("an internal error; see the API's log")
        status, body = error_body(error, encodable(str(error)))
        return JSONResponse(body, status, headers)

    app = FastAPI(openapi_url=None, redirect_slashes=False)
    app.state = parent.state
    app.include_router(router)
    for kind in (SlicewrightError, RequestValidationError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, refuse)
    return app


def translated(service: Context, profiles: Profiles, name: str, order: Order, **notes: Any) -> Translated:
    """Translates the order with the named profile and the current topology. It blocks on Redis."""
    profile = profiles.named(name)
    templates = service.operator.templates() if profile.template else {}
    return translate(order, profile, templates, service.network(), **notes)
