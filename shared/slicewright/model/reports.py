"""Whether promises were kept, and where the network runs out."""

from datetime import datetime
from typing import Any, ClassVar

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from slicewright.model.base import Output


class _Row(Output):
    _NULLS: ClassVar[tuple[str, ...]] = ()  # Fields that say null when they are not known. Others are left out.

    @model_serializer(mode="wrap")
    def _with_nulls(self, plain: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]  # A type would replace the schema.
        fields: dict[str, Any] = plain(self)
        return fields | {name: None for name in self._NULLS if name not in fields}


class _Report(Output):
    start: datetime
    end: datetime
    as_of: datetime = Field(description="When it was made. Nothing later counts")
    complete_from: datetime = Field(description="What came before is past the retention of bills")


class _Service(_Row):
    tenant: str | None = None
    booked_hours: float = Field(description="Those that have run")
    outage_hours: float = Field(description="Of those, without a place; each counts by the share of users that it hit")
    samples: int = Field(description="The times at which anything was sampled, counted for each site")
    exceed_rate: float | None = Field(default=None, description="The share that were misses, in outages too")
    peak_share_used: float | None = Field(default=None, description="The highest demand, as a share of its booking")


class SliceSla(_Service):
    _NULLS = ("tenant", "exceed_rate", "peak_share_used", "promised_probability", "short_share", "kept")

    id: str
    submitted: datetime = Field(description="Tells apart slices that had the same id")
    promised_probability: float | None = Field(default=None, description="If it changed, its mean over the hours")
    short_share: float | None = Field(default=None, description="Outages and misses together, at the worst site")
    kept: bool | None = Field(default=None, description="Null without enough evidence")
    estimated: bool = Field(default=False, description="Whether the samples of part of the period are estimated")


class TenantSla(_Service):
    _NULLS = ("tenant", "exceed_rate", "peak_share_used", "kept")

    slices: int
    slices_kept: int
    slices_broken: int
    slices_unknown: int
    kept: bool | None = Field(default=None, description="False if any promise was broken, true if all were kept")


class SlaReport(_Report):
    slices: tuple[SliceSla, ...]
    tenants: tuple[TenantSla, ...]


class RefusedTotal(Output):
    refused: int = Field(default=0, description="Requests, each once")
    refused_income: float = 0
    waiting: int = Field(default=0, description="Of those, the ones that may still be admitted")
    refused_resizes: int = 0


class Bottleneck(_Row):
    """Without a node or link: the requests had a choice of places, and the fullness is that of all together."""

    _NULLS = ("capacity", "reserve", "booked", "full_share", "full_at")

    node: str | None = None
    source: str | None = None
    target: str | None = None
    resource: str
    refused: int = Field(description="The requests that lacked it. One may be in several rows")
    refused_income: float = Field(description="Each request's is divided equally among its rows")
    involved_income: float = Field(description="The same, undivided")
    waiting: int = 0
    refused_resizes: int = 0
    capacity: float | None = Field(default=None, description="Now. Null if the network has no such resource")
    reserve: float | None = None
    booked: float | None = Field(default=None, description="The most at any time from now on")
    full_share: float | None = Field(default=None, description="What a lasting booking could not take")
    full_at: datetime | None = Field(default=None, description="When growing background load reaches the bookings")


class ResourceUse(_Row):
    """In amounts times hours, as on the bills."""

    _NULLS = ("used_hours", "used_share")

    resource: str
    booked_hours: float
    sampled_hours: float = Field(description="Of those, what is booked by slices that sent samples of this resource")
    used_hours: float | None = Field(default=None, description="Of the sampled hours")
    used_share: float | None = None


class BottleneckReport(_Report):
    resources: tuple[Bottleneck, ...] = Field(description="Worst first")
    total: RefusedTotal = Field(description="For lack of room")
    unattributed: RefusedTotal = Field(description="Of the total, what is in no row")
    out_of_service: RefusedTotal = Field(description="Refused because of drains and maintenance; not in the total")
    estimated: bool = Field(default=False, description="Whether the period cuts a day whose refusals were summed")
    use: tuple[ResourceUse, ...]
