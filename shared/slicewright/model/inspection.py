"""The API's answers about the slices on a node or link, the calendar and load history. The console shows them."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from slicewright.model.base import Output
from slicewright.model.events import Event
from slicewright.model.plan import Status


class Holder(Output):
    id: str
    tenant: str | None = None
    status: Status
    active: bool | None = None
    held_until: datetime | None = None
    functions: tuple[str, ...] = Field(description="Those that run here; none if it only passes through")
    amounts: dict[str, float] = Field(description="The most that it holds of each resource; of bandwidth, on one link")


class HolderPage(Output):
    total: int
    slices: tuple[Holder, ...]
    next: str | None = Field(default=None, description="The `after` of the next page")


class CalendarEntry(Output):
    """A slice, or one of its periods."""

    id: str
    tenant: str | None = None
    kind: Literal["booking", "hold", "waiting", "degraded"]
    start: datetime = Field(description="Or its arrival, if that is later")
    end: datetime | None = None
    until: datetime | None = Field(default=None, description="When its hold or its wait runs out")
    must_move_by: datetime | None = None
    served_share: float | None = Field(default=None, description="Only while some of its sites are not served")


class MaintenanceEntry(Output):
    node: str | None = None
    source: str | None = None
    target: str | None = None
    start: datetime
    end: datetime


class Room(Output):
    """One kind of resource, summed over nodes or link directions. The lists have a figure for each step."""

    resource: str
    capacity: float
    booked: tuple[float, ...] = Field(description="The most during the step")
    free: tuple[float, ...] = Field(description="For a booking that lasts the step")


class Calendar(Output):
    start: datetime
    end: datetime
    now: datetime
    counts: dict[str, int] = Field(description="The entries of each kind, with those beyond the limit")
    entries: tuple[CalendarEntry, ...]
    maintenance: tuple[MaintenanceEntry, ...] = ()
    drained: tuple[dict[str, str], ...] = Field(default=(), description="Nodes and links that are closed from now on")
    steps: tuple[datetime, ...] = Field(default=(), description="When each begins. The past has none")
    room: tuple[Room, ...] = ()


class LoadPoint(Output):
    time: datetime = Field(description="Of the newest of its samples")
    samples: int
    mean: float
    peak: float


class LoadStep(Output):
    start: datetime
    reserve: float = Field(description="The present lasting reserve for these hours of the week")
    booked: float | None = Field(default=None, description="The most during the step; unknown for the past")


class LoadHistory(Output):
    start: datetime
    end: datetime
    now: datetime
    capacity: float
    points: tuple[LoadPoint, ...]
    steps: tuple[LoadStep, ...]
    above_reserve: float | None = Field(default=None, description="The share of samples; estimated for summed ones")


class SliceHistory(Output):
    events: tuple[Event, ...] = Field(description="Oldest first")
    complete: bool = Field(description="False when earlier events are no longer kept")
