"""Background samples in, in our own format or by Prometheus remote write, and out again."""

import asyncio
import math
import re
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Self

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import TypeAdapter, ValidationError, model_validator

from slicewright.model import limits
from slicewright.model.base import Input, Name, Time, field_errors, nearest, parse
from slicewright.model.booking import key_fields, key_label
from slicewright.model.errors import FieldError, InputError, UnavailableError
from slicewright.model.telemetry import TelemetryCleared, TelemetryReceipt, resource_key
from slicewright.planning.capacity.network import Network
from slicewright.service.telemetry.batch import SampleBatch
from slicewright.service.telemetry.intake import read_batch, read_mixed, require_resource
from slicewright.service.telemetry.remote_write import Receiver, pushed_mapping
from slicewright.service.telemetry.service import BacklogError
from slicewright.service.wakeup import AGGREGATION_SECONDS
from slicewright_producer.api.access import Admin, Feeder
from slicewright_producer.api.bodies import read_bytes, read_document, respond, takes, unsupported
from slicewright_producer.api.context import Context, Service, Wait

_AGGREGATION_BURST = 4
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


class _Aggregations:
    """Asks the workers to aggregate stored samples, at a limited rate. Used on the event loop only."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake, self._scheduled, self._spent_until = wake, False, -math.inf

    def ask(self) -> None:
        if not self._scheduled:
            self._scheduled, now = True, time.monotonic()
            self._spent_until = max(self._spent_until, now) + AGGREGATION_SECONDS
            delay = self._spent_until - now - _AGGREGATION_BURST * AGGREGATION_SECONDS
            asyncio.get_running_loop().call_later(max(delay, 0), self._wake_now)

    def _wake_now(self) -> None:
        self._scheduled = False
        self._wake()


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    service = app.state.context
    app.state.aggregations = _Aggregations(service.telemetry.wake)
    app.state.receiver = Receiver(pushed_mapping(service.settings))
    yield


router = APIRouter(tags=["telemetry"], lifespan=_lifespan)


@router.post(
    "/v1/telemetry", status_code=202, response_model=TelemetryReceipt, openapi_extra=takes("Telemetry", _EXAMPLE)
)
async def send_telemetry(request: Request, service: Service, caller: Feeder, wait: Wait = 0) -> Response:
    """Store samples of background load, and of slices' own use. With `wait`, answer once the reserves reflect them."""
    document = await read_document(request, limits.BULK_BYTES)
    body, network = await run_in_threadpool(lambda: (read_mixed(document), service.network()))
    receipt, number = await _store(request, network, body.background) if body.background else (TelemetryReceipt(), 0)
    if body.usage:
        receipt = receipt.plus(await service.turns.run(caller, service.usage.take, body.usage, caller.tenant))
    if wait:  # Even before a refusal: this may be the last batch of many.
        applied = await _applied(service, number, wait)
        receipt = receipt.model_copy(update={"applied": applied})
    body.require_known(receipt)
    return respond(receipt, 202)


@router.post("/v1/telemetry/preview", response_model=TelemetryReceipt, openapi_extra=takes("Telemetry", _EXAMPLE))
async def preview_telemetry(request: Request, service: Service, _: Feeder) -> Response:
    """The receipt that these samples would get now. Nothing is stored or counted."""
    document = await read_document(request, limits.BULK_BYTES)

    def screened() -> TelemetryReceipt:
        batch, usage = read_mixed(document)
        receipt = service.telemetry.preview(service.network(), batch) if batch else TelemetryReceipt()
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
    key, start, end = _resource_and_times(request.query_params.multi_items())
    network = await run_in_threadpool(service.network)
    require_resource(key, network)
    number = await run_in_threadpool(service.telemetry.clear, [key], _seconds(start), _seconds(end))
    request.app.state.aggregations.ask()
    applied = await _applied(service, number, wait)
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
    key, start, end = _resource_and_times(request.query_params.multi_items())
    document = await read_document(request, limits.BULK_BYTES)
    batch, network = await run_in_threadpool(lambda: (read_batch(document, most=limits.SAMPLES), service.network()))
    require_resource(key, network)
    if batch.keys != [key]:
        raise InputError.at("", [FieldError("samples", f"must all be of {key_label(key)}")])
    receipt, number = await run_in_threadpool(service.telemetry.replace, network, batch, _seconds(start), _seconds(end))
    request.app.state.aggregations.ask()
    if not receipt.accepted:
        fault = f"none can be used, so nothing was replaced; {receipt.warnings[0]}"
        raise InputError.at("", [FieldError("samples", fault)])
    if wait:
        applied = await _applied(service, number, wait)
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
        await _store(request, network, batch, *unmapped)
    except BacklogError as error:
        # Prometheus drops a batch that gets 429, and sends it again after 503.
        raise UnavailableError(str(error), code=error.code) from None
    return Response(status_code=204)


_PARAMETERS = ("node", "resource", "source", "target", "from", "to", "wait")
_TIME: TypeAdapter[datetime] = TypeAdapter(Time)
_EPOCH = re.compile(r"\d{9,13}(\.\d+)?", re.ASCII)
_LOST_PLUS = re.compile(r"(?<=:\d\d) (?=\d\d:\d\d$)")  # An offset's + that was not escaped in the URL.


async def _store(
    request: Request, network: Network, batch: SampleBatch, unmapped: int = 0, remarks: Sequence[str] = ()
) -> tuple[TelemetryReceipt, int]:
    state = request.app.state
    receipt, number = await run_in_threadpool(state.context.telemetry.store, network, batch, unmapped, remarks)
    if receipt.accepted:
        state.aggregations.ask()
    return receipt, number


async def _applied(service: Context, number: int, seconds: float) -> bool:
    """Whether the reserves come to reflect the batch with this number within `seconds`."""
    began = time.monotonic()
    while await run_in_threadpool(service.telemetry.applied) < number:
        waited = time.monotonic() - began
        if waited >= seconds or service.waiting.closing:
            return False
        await asyncio.sleep(min(0.004 + waited / 8, 0.1))
    return True


def _seconds(bound: datetime | None) -> float | None:
    return bound.timestamp() if bound else None


class _Resource(Input):
    node: Name | None = None
    resource: Name | None = None
    source: Name | None = None
    target: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        resource_key(self.node, self.resource, self.source, self.target)
        return self


def _resource_and_times(parameters: Sequence[tuple[str, str]]) -> tuple[str, datetime | None, datetime | None]:
    """What to forget. An unknown parameter is refused, since a misspelt `from` would clear all of history."""
    given: dict[str, str] = {}
    for name, value in parameters:
        if name in given or name not in _PARAMETERS:
            fault = "is given twice" if name in given else f"unknown parameter; {nearest(name, _PARAMETERS)}"
            raise InputError.at("", [FieldError(name[:80], fault)])
        given[name] = value
    subject = parse(_Resource, {name: given[name] for name in _Resource.model_fields if name in given})
    start, end = (_bound(name, given[name]) if name in given else None for name in ("from", "to"))
    if start and end and end < start:
        raise InputError.at("", [FieldError("to", "must not be before from")])
    return resource_key(subject.node, subject.resource, subject.source, subject.target), start, end


def _bound(name: str, text: str) -> datetime:
    try:
        return _TIME.validate_python(float(text) if _EPOCH.fullmatch(text) else _LOST_PLUS.sub("+", text))
    except ValidationError as error:
        raise InputError.at("", field_errors(error.errors(include_url=False), name)) from None
