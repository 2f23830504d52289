"""The event stream, as server-sent events."""

from typing import Annotated

from fastapi import APIRouter, Header, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from slicewright_producer.api.access import Watcher
from slicewright_producer.api.broadcast import Reader
from slicewright_producer.api.context import Service

router = APIRouter(tags=["events"])
_ID = r"^([0-9]{1,15}(-0)?)?$"


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("/v1/events", response_class=EventStream)
async def stream_events(
    http: Request,
    service: Service,
    caller: Watcher,
    last_event_id: Annotated[str | None, Header(pattern=_ID)] = None,
    after: Annotated[str | None, Query(pattern=_ID, description="As Last-Event-ID; 0 replays all that is kept")] = None,
    follow: Annotated[bool, Query(description="False ends the stream once it has caught up")] = True,
) -> EventStream:
    """Each `data` line is an Event. A reader that has fallen behind the retention first gets `events.missed`."""
    service.broadcast.require_room()
    last = await run_in_threadpool(service.events.last)  # Also turns an absent Redis into a 503.
    start = int(given.partition("-")[0]) if (given := last_event_id or after) else last
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    reader = Reader(caller.tenant, start, http.app.state.access.still(http.headers.get("Authorization"), caller))
    return EventStream(service.broadcast.stream(reader, last, follow), headers=headers)
