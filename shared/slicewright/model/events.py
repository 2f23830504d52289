"""What the service announces."""

from datetime import datetime
from typing import Any

from pydantic import Field

from slicewright.model.base import Output
from slicewright.model.plan import Plan, Reason

_KINDS = {
    "slice": "submitted accepted rejected failed waiting confirmed activated deactivated expired resized "
    "resize_refused moved degraded healed at_risk on_track off_plan on_plan released",
    "resource": "impacted cleared at_risk on_track",
    "topology": "changed",
    "events": "missed",
}
EVENT_TYPES = tuple(f"{subject}.{kind}" for subject, kinds in _KINDS.items() for kind in kinds.split())


class Event(Output):
    """Every `slice.*` event carries the slice's whole plan as it then stands, so the last one is its state."""

    id: str | None = Field(default=None, description="Its place in the stream; send it back as Last-Event-ID")
    type: str
    time: datetime
    slice: str | None = None
    tenant: str | None = None
    plan: Plan | None = None
    request: dict[str, Any] | None = Field(default=None, description="On slice.submitted and slice.resized")
    period: int | None = Field(default=None, description="On slice.activated: which period began")
    reason: Reason | None = Field(default=None, description="On slice.resize_refused")
    resource: dict[str, str] | None = None
    slices: tuple[str, ...] | None = Field(default=None, description="The slices on `resource`")
    impact_probability: float | None = None
    impact_expected: datetime | None = Field(default=None, description="On resource.at_risk")
    message: str | None = None
