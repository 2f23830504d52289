"""The service's answers, other than plans and events."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from slicewright.model.base import Output
from slicewright.model.plan import Plan, Reason, SliceChange


class SlicePage(Output):
    slices: tuple[Plan, ...]
    next: str | None = Field(default=None, description="The cursor of the next page")


class ResourceState(Output):
    """A node resource has `node`; a link direction or a loopback has `source` and `target`."""

    node: str | None = None
    source: str | None = None
    target: str | None = None
    resource: str
    capacity: float
    background_mean: float = Field(description="μ_B")
    background_std: float = Field(description="σ_B")
    reserve: float = Field(description="What a lasting booking must leave. One with an end may have to leave less")
    reserve_next_hour: float
    booked: float = Field(description="The most that is booked at any time from now on")
    booked_now: float
    free: float = Field(description="The room for a booking without an end")
    impact_probability: float
    impacted: bool
    drained: bool
    samples: int = Field(description="Telemetry samples in the window")
    measured: bool = Field(description="False while the topology's background figures stand in")
    stale: bool
    last_sample: datetime | None = None
    price: float | None = Field(default=None, description="With priced admission: what a unit is worth for an hour")
    growth_per_day: float = Field(default=0, description="Of the background load; 0 unless its growth is steady")
    impact_expected: datetime | None = Field(default=None, description="When that growth will reach a booking")


class ResourceList(Output):
    max_impact_probability: float = Field(description="The operator's limit")
    resources: tuple[ResourceState, ...]


class ChangeReport(Output):
    """What a topology change or a relief did, or would do."""

    dry_run: bool
    affected: tuple[SliceChange, ...] = ()
    still_impacted: tuple[dict[str, str], ...] | None = Field(default=None, description="After a relief")


class ResizeQuote(Output):
    """What a resize would do now."""

    plan: Plan = Field(description="Its `income` is the new price")
    previous_income: float
    changes: tuple[dict[str, Any], ...] = Field(description="As on the event slice.resized")
    changes_omitted: int | None = None


class Resize(Output):
    """With a `refusal` or a `quote`, `plan` is the slice as it was."""

    plan: Plan
    refusal: Reason | None = None
    generation: int | None = None
    quote: ResizeQuote | None = None


class JobState(Output):
    """Work that outlasted the caller's wait."""

    job: str
    kind: str
    status: Literal["pending", "done", "failed"]
    result: dict[str, Any] | None = None
    code: str | None = None
    message: str | None = None
    http_status: int | None = None
    tenant: str | None = None


class AuditReport(Output):
    ok: bool
    slices: int
    bookings: int
    faults: tuple[str, ...]


class Problem(Output):
    """An RFC 9457 problem document."""

    type: str = "about:blank"
    title: str
    status: int
    code: str = Field(description="Permanent; match on this")
    detail: str
    errors: tuple[dict[str, str], ...] | None = Field(default=None, description="Each has a field and a message")
    reason: Reason | None = Field(default=None, description="Why a resize was refused")
    retry_after: int | None = Field(default=None, description="With rate_limited: the seconds of Retry-After")
