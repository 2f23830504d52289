"""Routes for the slices on a node or link, the booking calendar, measured load, and histories."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from slicewright.model.inspection import Calendar, HolderPage, LoadHistory, SliceHistory
from slicewright.service.inspection.service import Names
from slicewright_producer.api.access import Reader, Watcher
from slicewright_producer.api.bodies import respond
from slicewright_producer.api.context import Service

router = APIRouter(tags=["inspection"])


async def _names(node: str | None = None, source: str | None = None, target: str | None = None) -> Names:
    return node, source, target


Place = Annotated[Names, Depends(_names)]


@router.get("/v1/holders", response_model=HolderPage)
def holders(
    service: Service,
    _: Reader,
    place: Place,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    after: Annotated[str, Query(description="The `next` of the page before")] = "",
) -> Response:
    """The slices that run on or pass through a node, or use a link in either direction, now or later."""
    return respond(service.inspection.holders(place, limit, after))


@router.get("/v1/calendar", response_model=Calendar)
async def calendar(
    service: Service,
    caller: Watcher,
    place: Place,
    start: Annotated[str | None, Query(alias="from", description="Now, when left out")] = None,
    end: Annotated[str | None, Query(alias="to", description="A week later, when left out")] = None,
    limit: Annotated[int, Query(ge=0, le=10_000)] = 200,
) -> Response:
    """Bookings, holds, waiting requests, maintenance and the room left. A tenant sees only its own slices."""

    def answer() -> Response:
        return respond(service.inspection.calendar(start, end, place, limit, caller.tenant))

    return await service.turns.run(caller, answer)


@router.get("/v1/load", response_model=LoadHistory)
def load(
    service: Service,
    _: Reader,
    place: Place,
    resource: str | None = None,
    hours: Annotated[float, Query(ge=0.01, le=8784, description="How far back")] = 24,
    ahead: Annotated[float, Query(ge=0, le=8784, description="How many hours ahead")] = 24,
) -> Response:
    """The measured load of a node's resource or a link's direction, with its reserve and bookings."""
    return respond(service.inspection.load(place, resource, hours, ahead))


@router.get("/v1/history", response_model=SliceHistory)
async def history_of(service: Service, caller: Watcher, place: Place, tenant: str | None = None) -> Response:
    """The latest events of a node with its links, of a link, or of a tenant. A tenant sees only its own."""
    return respond(await service.turns.run(caller, service.inspection.history_of, place, tenant, caller.tenant))


@router.get("/v1/history/{slice_id:path}", response_model=SliceHistory)
async def history(slice_id: str, service: Service, caller: Watcher) -> Response:
    """The slice's latest events."""
    return respond(await service.turns.run(caller, service.inspection.history, slice_id, caller.tenant))
