"""Background samples in, in our own format or by Prometheus remote write, and out again."""

import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool

from slicewright.background.settings import memory_of
from slicewright.formats.samples import read_batch, read_mixed
from slicewright.model import limits
from slicewright.model.booking import key_fields, key_label
from slicewright.model.clock import HOUR_SECONDS
from slicewright.model.errors import FieldError, InputError, NotFoundError, UnavailableError
from slicewright.model.telemetry import TelemetryCleared, TelemetryReceipt
from slicewright.service.telemetry.intake import screen, unknown_resource
from slicewright.service.telemetry.remote_write import Receiver, pushed_mapping
from slicewright.service.telemetry.service import BacklogError
from slicewright_producer.api.access import Admin, Feeder
from slicewright_producer.api.bodies import read_bytes, read_document, respond, takes, unsupported
from slicewright_producer.api.context import Service, Wait
from slicewright_producer.feeds.clearing import read_order
from slicewright_producer.feeds.intake import Intake

_PROTOBUF = "application/x-protobuf"
_WRITE_TYPES = (_PROTOBUF, f"{_PROTOBUF};proto=prometheus.writerequest")
_EXAMPLE = {"samples": [{"node": "edge-0", "resource": "cpu", "value": 1.3}]}
_WRITE_BODY = {"required": True, "content": {_PROTOBUF: {"schema": {"type": "string", "format": "binary"}}}}
_CLEAR_PARAMETERS = [
    {"name": name, "in": "query", "schema": {"type": "string"}, "description": meaning}
    for name, meaning in {
        "node": "With resource",
        "resource": "Of the node",
        "source": "With target: one direction of a link",
        "target": "Where that direction ends",
        "from": "The first time to forget: RFC 3339, or epoch seconds",
        "to": "The last time to forget",
    }.items()
]


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    service = app.state.context
    app.state.intake = Intake(service.telemetry)
    app.state.receiver = Receiver(pushed_mapping(service.settings))
    yield


router = APIRouter(tags=["telemetry"], lifespan=_lifespan)


@router.post(
    "/v1/telemetry", status_code=202, response_model=TelemetryReceipt, openapi_extra=takes("Telemetry", _EXAMPLE)
)
async def send_telemetry(request: Request, service: Service, caller: Feeder, wait: Wait = 0) -> Response:
    """Store samples of background load, and of slices' own use. With `wait`, answer once the reserves reflect them."""
    intake: Intake = request.app.state.intake
    document = await read_document(request, limits.BULK_BYTES)
    (batch, usage), network = await run_in_threadpool(
        lambda: (read_mixed(document, most=limits.SAMPLES), service.network())
    )
    receipt, number = await intake.take(network, batch) if batch else (TelemetryReceipt(), 0)
    if usage:
        receipt = receipt.plus(await service.turns.run(caller, service.usage.take, usage, caller.tenant))
    if wait:  # Even before a refusal: this may be the last batch of many.
        applied = await intake.applied(number, wait, lambda: service.waiting.closing)
        receipt = receipt.model_copy(update={"applied": applied})
    if receipt.unknown == len(batch.samples if batch else ()) + len(usage):
        error = InputError.at("", [FieldError("samples", f"none names a known resource; {receipt.warnings[0]}")])
        error.code = "unknown_resources"
        raise error
    return respond(receipt, 202)


@router.post("/v1/telemetry/preview", response_model=TelemetryReceipt, openapi_extra=takes("Telemetry", _EXAMPLE))
async def preview_telemetry(request: Request, service: Service, _: Feeder) -> Response:
    """The receipt that these samples would get now. Nothing is stored or counted."""
    document = await read_document(request, limits.BULK_BYTES)

    def screened() -> TelemetryReceipt:
        memory = memory_of(service.settings.telemetry_window_hours * HOUR_SECONDS)
        batch, usage = read_mixed(document, most=limits.SAMPLES)
        receipt = screen(batch, service.network(), time.time(), memory)[1] if batch else TelemetryReceipt()
        return receipt.plus(service.usage.take(usage, keep=False))

    return respond(await run_in_threadpool(screened))


@router.delete(
    "/v1/telemetry",
    response_model=TelemetryCleared,
    responses={202: {"model": TelemetryCleared, "description": "Stored, and not yet in the reserves"}},
    openapi_extra={"parameters": _CLEAR_PARAMETERS},
)
async def clear_telemetry(request: Request, service: Service, _: Admin, wait: Wait = 10) -> Response:
    """Forget a resource's samples: all, or those between two times. Samples sent afterwards count."""
    intake: Intake = request.app.state.intake
    key, start, end = read_order(request.query_params.multi_items())
    network = await run_in_threadpool(service.network)
    if key not in network.index:
        raise NotFoundError(f"no such resource: {unknown_resource(key, network)}")
    number = await intake.clear(key, start.timestamp() if start else None, end.timestamp() if end else None)
    applied = await intake.applied(number, wait, lambda: service.waiting.closing)
    cleared = TelemetryCleared.model_validate(key_fields(key) | {"from": start, "to": end, "applied": applied})
    return respond(cleared, 200 if applied else 202)


@router.put(
    "/v1/telemetry",
    status_code=202,
    response_model=TelemetryReceipt,
    openapi_extra=takes("Telemetry", _EXAMPLE) | {"parameters": _CLEAR_PARAMETERS},
)
async def replace_telemetry(request: Request, service: Service, _: Admin, wait: Wait = 0) -> Response:
    """Forget a resource's samples as `DELETE` does, and store these, in one step. No decision sees it half done."""
    intake: Intake = request.app.state.intake
    key, start, end = read_order(request.query_params.multi_items())
    document = await read_document(request, limits.BULK_BYTES)
    batch, network = await run_in_threadpool(lambda: (read_batch(document, most=limits.SAMPLES), service.network()))
    if key not in network.index:
        raise NotFoundError(f"no such resource: {unknown_resource(key, network)}")
    if batch.keys != [key]:
        raise InputError.at("", [FieldError("samples", f"must all be of {key_label(key)}")])
    receipt, number = await intake.replace(network, batch, *(at.timestamp() if at else None for at in (start, end)))
    if not receipt.accepted:
        fault = f"none can be used, so nothing was replaced; {receipt.warnings[0]}"
        raise InputError.at("", [FieldError("samples", fault)])
    if wait:
        applied = await intake.applied(number, wait, lambda: service.waiting.closing)
        receipt = receipt.model_copy(update={"applied": applied})
    return respond(receipt, 202)


@router.post("/api/v1/write", status_code=204, openapi_extra={"requestBody": _WRITE_BODY})
async def remote_write(request: Request, service: Service, _: Feeder) -> Response:
    """Prometheus remote write 1.0. `SLICEWRIGHT_TELEMETRY_MAPPING` says which series are background load."""
    if request.headers.get("Content-Type", "").lower().replace(" ", "").replace('"', "") not in _WRITE_TYPES:
        raise unsupported(f"only remote write 1.0 is supported, with Content-Type: {_PROTOBUF}")
    if request.headers.get("Content-Encoding", "snappy").strip().lower() != "snappy":
        raise unsupported("the only Content-Encoding of remote write is snappy")
    body = await read_bytes(request, limits.BULK_BYTES)
    network = await run_in_threadpool(service.network)
    batch, unmapped = await run_in_threadpool(request.app.state.receiver.read, body, network)
    try:
        await request.app.state.intake.take(network, batch, unmapped)
    except BacklogError as error:
        # Prometheus drops a batch that gets 429, and sends it again after 503.
        raise UnavailableError(str(error), code=error.code) from None
    return Response(status_code=204)
