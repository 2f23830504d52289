"""CAMARA Network Slice Booking 0.2.0."""

import re
import uuid
from datetime import UTC, datetime, timedelta
from functools import partial
from http import HTTPStatus
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import JSONResponse
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from slicewright.model import limits
from slicewright.model.clock import moment, utc_text
from slicewright.model.errors import InputError, NotFoundError, SlicewrightError, UnavailableError
from slicewright.model.jobs import Origin
from slicewright.model.plan import LIVE, Reason
from slicewright.model.webhooks import masked
from slicewright.service.access import Caller
from slicewright.service.slices import Submission
from slicewright.service.webhooks import Sink
from slicewright.slices.record import SliceRecord
from slicewright_producer.api.access import Tenant, Watcher
from slicewright_producer.api.bodies import read_document
from slicewright_producer.api.context import Context, Service
from slicewright_producer.api.slices import answered, decided
from slicewright_producer.api.standards.camara_bodies import SliceAttributes
from slicewright_producer.api.standards.mounting import application, translated
from slicewright_producer.api.standards.translation import radios_in

ROOT = "/network-slice-booking/v0.2"
_STANDARD = "camara"
_HOLD_SECONDS = 60  # Should the API die between the decision and its answer, the booking lapses after this.
_EVENT = "org.camaraproject.network-slice-booking.v0.status-changed"
_SINK_PATIENCE = timedelta(hours=1)
_CORRELATOR = re.compile(r"[a-zA-Z0-9_:;./<>{}-]{0,256}")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
# The definition's test scenarios fix these messages, so the cause goes into `detail`.
_ERRORS: dict[str | int, tuple[int, str, str]] = {
    400: (400, "INVALID_ARGUMENT", "Client specified an invalid argument, request body or query param."),
    "out_of_range": (400, "OUT_OF_RANGE", "Client specified an invalid range."),
    401: (401, "UNAUTHENTICATED", "The request has no valid access token."),
    403: (403, "PERMISSION_DENIED", "The access token does not allow this."),
    404: (404, "NOT_FOUND", "The specified resource is not found."),
    "no_radio": (
        422,
        "NETWORK_SLICE_BOOKING.SERVICEAREA_NOT_SUPPORTED",
        "The requested service area is not supported.",
    ),
    "refused": (
        422,
        "NETWORK_SLICE_BOOKING.RESOURCES_INSUFFICIENT",
        "The left resources are not sufficient for the requested slice resources.",
    ),
    "quota": (429, "QUOTA_EXCEEDED", "Out of resource quota."),
    429: (429, "TOO_MANY_REQUESTS", "Rate limit reached."),
    500: (500, "INTERNAL", "The server failed."),
    503: (503, "UNAVAILABLE", "The service is not available; nothing was booked or changed."),
    "not_replicated": (503, "UNAVAILABLE", "The service is not available; the detail says what became of the call."),
    504: (504, "TIMEOUT", "No decision was made in time; nothing was booked."),
}

router = APIRouter()


def mount(parent: FastAPI) -> None:
    parent.mount(ROOT, _Correlated(application(parent, router, _error_body)))


@router.post("/slices")
async def create_slice(http: Request, service: Service, caller: Tenant) -> Response:
    """The slice is booked as a hold, and confirmed only while the caller is still there to learn its id."""
    document = await read_document(http, limits.REQUEST_BYTES)
    attributes, name = SliceAttributes.read(document), str(uuid.uuid4())
    body = {key: value for key, value in document.items() if key != "sinkCredential"}
    body["sliceQosProfile"] = attributes.sliceQosProfile.model_dump(exclude_unset=True)  # With 5 for 5.0.
    origin = Origin(standard=_STANDARD, body=body)

    def submit() -> SliceRecord:
        order = attributes.order(datetime.now(UTC))
        service.require_ready()
        if not radios_in(service.network(), order.areas[0]):
            raise SlicewrightError("no radio node is positioned in it, or the polygon crosses itself", code="no_radio")
        notes = {"id": name, "hold_seconds": _HOLD_SECONDS, "labels": {"standard": _STANDARD}}
        request, tariff = translated(service, http.app.state.profiles, _STANDARD, order, **notes)
        return service.slices.submit([Submission(request)], caller.tenant, tariff, origin=origin)[0]

    confirming = False
    try:
        record = await service.turns.run(caller, submit)
        record = await decided(service, caller, record, service.settings.order_timeout, answered)
        if record.plan.status not in LIVE or await http.is_disconnected():
            raise _refusal(record.plan.reason)
        if attributes.sink:
            await service.turns.run(caller, _subscribe, service, record, attributes, http.headers.get("x-correlator"))
        confirming = True
        record = await service.turns.run(caller, service.slices.confirm, name, caller.tenant)
    except SlicewrightError as error:
        await service.turns.run(caller, _withdraw, service, caller, name, error, confirming)
        raise
    return JSONResponse(_slice_info(record), 201, {"Location": f"{ROOT}/slices/{name}"})


@router.get("/slices/{slice_id}")
async def get_slice(slice_id: str, service: Service, caller: Watcher) -> Response:
    record = await service.turns.run(caller, partial(_find, service, caller, slice_id))
    if record.plan.status not in LIVE:
        raise NotFoundError(f"the slice is {record.plan.status}")
    info = _slice_info(record)
    if "sink" in info and (caller.role == "read" or caller.tenant != record.slice.tenant):
        info["sink"] = masked(info["sink"])
    return JSONResponse(info)


@router.delete("/slices/{slice_id}")
async def delete_slice(slice_id: str, service: Service, caller: Tenant) -> Response:
    await service.turns.run(caller, lambda: service.slices.release(_find(service, caller, slice_id).id, caller.tenant))
    return Response(status_code=204, media_type="application/json")


def _withdraw(service: Context, caller: Caller, name: str, error: SlicewrightError, confirming: bool) -> None:
    """Undoes an order that failed. A confirmation may have been stored although its call did not succeed."""
    outcome = f"slice {name} was withdrawn and is not billed; should it show after a failover, delete it"
    try:
        service.slices.withdraw(name, caller.tenant)
    except NotFoundError:
        return
    except UnavailableError:
        outcome = f"slice {name} may have been booked; get it, or delete it"
    if confirming and isinstance(error, UnavailableError):
        raise UnavailableError(f"Redis did not confirm the order in time: {outcome}", code="not_replicated")


def _subscribe(service: Context, record: SliceRecord, attributes: SliceAttributes, correlator: str | None) -> None:
    until, token = datetime.now(UTC) + _SINK_PATIENCE, ""
    if credential := attributes.sinkCredential:
        until = min(until, datetime.fromisoformat(credential.accessTokenExpiresUtc.upper()))
        token = credential.accessToken
    headers = {"x-correlator": correlator} if correlator else {}
    sink = Sink(slice=record.id, type=_EVENT, data=_slice_info(record), headers=headers, until=until)
    service.webhooks.put_sink(record.plan.tenant, attributes.sink or "", token, sink)


def _find(service: Context, caller: Caller, slice_id: str) -> SliceRecord:
    if not _UUID.fullmatch(name := slice_id.lower()):
        raise InputError("sliceId: expected a UUID")
    service.tenants.let_in(caller.tenant, 1, 0)
    record = service.slices.find(name, caller.tenant).record
    if not (record.origin and record.origin.standard == _STANDARD):
        raise NotFoundError(f"there is no slice {name!r}")
    return record


def _slice_info(record: SliceRecord) -> dict[str, Any]:
    """The document that was sent, with any other times or fewer devices that a resize through /v1 has given it.

    The definition has no status, so the extra field `detail` says when some or all of the area is not served.
    """
    assert record.origin
    info, parts = record.origin.body | {"sliceId": record.id}, record.request.parts()
    if record.changed_by:
        times = {"startDate": parts[0].start or moment(record.arrival), "endDate": parts[-1].end}
        info["serviceTime"] = {name: utc_text(at, exact=True) for name, at in times.items() if at}
        profile = record.origin.body.get("sliceQosProfile", {})
        booked = min(part.headline_users for part in parts)
        if 0 < booked < profile.get("maxNumOfDevices", 0):
            info["sliceQosProfile"] = profile | {"maxNumOfDevices": booked}
    return info | ({"detail": record.plan.reason.message} if record.plan.reason else {})


def _refusal(reason: Reason | None) -> SlicewrightError:
    if reason is None:
        return SlicewrightError("the order was withdrawn, because no worker decided it in time", status=504)
    codes = {"quota": "quota", "internal_error": "failed"}
    code = "no_radio" if reason.limit == "sites" else codes.get(reason.code, "refused")
    return SlicewrightError(reason.message, code=code)


def _error_body(error: SlicewrightError, text: str) -> tuple[int, dict[str, Any]]:
    usual, kind = HTTPStatus(error.status), 400 if isinstance(error, InputError) else error.status
    status, code, message = _ERRORS.get(error.code) or _ERRORS.get(kind) or (usual.value, usual.name, usual.phrase)
    return status, {"status": status, "code": code, "message": message, "detail": text}


class _Correlated:
    """Every answer repeats the caller's x-correlator."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        correlator = Headers(scope=scope).get("x-correlator")
        if correlator and not _CORRELATOR.fullmatch(correlator):
            cause = "x-correlator: takes up to 256 letters, digits or -_:;./<>{} characters"
            status, body = _error_body(InputError(cause), cause)
            await JSONResponse(body, status)(scope, receive, send)
            return

        async def correlated(message: Message) -> None:
            if correlator is not None and message["type"] == "http.response.start":
                MutableHeaders(scope=message)["x-correlator"] = correlator
            await send(message)

        await self._app(scope, receive, correlated)
