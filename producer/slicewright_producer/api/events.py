"""The event stream, as server-sent events."""

import json
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Header, Query
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from slicewright.model.errors import UnavailableError
from slicewright.model.events import Event
from slicewright.service.backend import EventPage
from slicewright_producer.api.access import Watcher
from slicewright_producer.api.context import Context, Service
from slicewright_producer.api.waiting import ANY_COMMIT

router = APIRouter(tags=["events"])
_ID = r"^([0-9]{1,15}(-0)?)?$"
_KEEP_ALIVE_SECONDS = 15


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("/v1/events", response_class=EventStream)
async def stream_events(
    service: Service,
    caller: Watcher,
    last_event_id: Annotated[str | None, Header(pattern=_ID)] = None,
    after: Annotated[str | None, Query(pattern=_ID, description="As Last-Event-ID; 0 replays all that is kept")] = None,
    follow: Annotated[bool, Query(description="False ends the stream once it has caught up")] = True,
) -> EventStream:
    """Each `data` line is an Event. A reader that has fallen behind the retention first gets `events.missed`."""
    last = await run_in_threadpool(service.events.last)  # Also turns an absent Redis into a 503.
    start = int(given.partition("-")[0]) if (given := last_event_id or after) else last
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return EventStream(_stream(service, caller.tenant, start, follow), headers=headers)


async def _stream(service: Context, tenant: str | None, number: int, follow: bool) -> AsyncIterator[str]:
    log = service.events
    yield f"retry: 1000\nid: {number}-0\n\n"  # So that a reader can resume even before its first event.
    while not service.waiting.closing:
        try:
            page = await service.waiting.until(
                ANY_COMMIT,
                partial(log.after, number),
                lambda page: page.entries or page.missed,
                _KEEP_ALIVE_SECONDS if follow else 0,
            )
        except UnavailableError:
            if follow:
                return  # The reader reconnects, and is told 503 until Redis is back.
            raise
        if not (follow or page.entries or page.missed):
            return
        yield _render(page, number, tenant)
        number = page.resume


def _render(page: EventPage, number: int, tenant: str | None) -> str:
    chunks = []
    if page.missed:
        reached = page.entries[0].number - 1 if page.entries else page.resume
        message = f"events after {number}-0 are no longer kept; read /v1/slices again for the current state"
        event = Event(id=f"{reached}-0", type="events.missed", time=datetime.now(UTC), message=message)
        chunks.append(f"id: {event.id}\nevent: {event.type}\ndata: {event.text()}\n\n")
    chunks += [
        f"id: {entry.number}-0\nevent: {entry.type}\ndata: {entry.data}\n\n"
        for entry in page.entries
        if tenant is None or json.loads(entry.data).get("tenant") == tenant
    ]
    # A tenant's cursor moves past the events of others too, or it would later seem to have fallen behind.
    return "".join(chunks) + (f"id: {page.resume}-0\n\n" if tenant else "" if chunks else ": keep-alive\n\n")
