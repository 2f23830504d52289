"""Background samples in: our own format, and Prometheus remote write."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool

from slicewright.model import limits
from slicewright.model.errors import FieldError, InputError, UnavailableError
from slicewright.model.telemetry import TelemetryReceipt
from slicewright.service.telemetry.service import BacklogError
from slicewright_producer.api.access import Feeder
from slicewright_producer.api.bodies import read_bytes, read_document, respond, takes, unsupported
from slicewright_producer.api.context import Service, Wait
from slicewright_producer.feeds.intake import Intake
from slicewright_producer.feeds.native import read_batch
from slicewright_producer.feeds.remote_write import Receiver, pushed_mapping

_PROTOBUF = "application/x-protobuf"
_WRITE_TYPES = (_PROTOBUF, f"{_PROTOBUF};proto=prometheus.writerequest")
_EXAMPLE = {"samples": [{"node": "edge-0", "resource": "cpu", "value": 1.3}]}
_WRITE_BODY = {"required": True, "content": {_PROTOBUF: {"schema": {"type": "string", "format": "binary"}}}}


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
async def send_telemetry(request: Request, service: Service, _: Feeder, wait: Wait = 0) -> Response:
    """Store samples of background load. With `wait`, answer once the reserves reflect them."""
    intake: Intake = request.app.state.intake
    document = await read_document(request, limits.BULK_BYTES)
    batch, network = await run_in_threadpool(lambda: (read_batch(document, most=limits.SAMPLES), service.network()))
    receipt, number = await intake.take(network, batch)
    if wait:  # Even before a refusal: this may be the last batch of many.
        applied = await intake.applied(number, wait, lambda: service.waiting.closing)
        receipt = receipt.model_copy(update={"applied": applied})
    if receipt.unknown == len(batch.samples):
        error = InputError.at("", [FieldError("samples", f"none names a known resource; {receipt.warnings[0]}")])
        error.code = "unknown_resources"
        raise error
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
