"""What tenants booked and owe over a period."""

from datetime import datetime

from pydantic import Field

from slicewright.model.base import Output


class Sums(Output):
    """In whole millionths, so that those of adjacent periods add up exactly."""

    booked_hours: float = Field(default=0, description="Summed over slices; with degraded time and time to come")
    billed_hours: float = Field(default=0, description="Of those, the ones that have run with a place")
    resource_hours: dict[str, float] = Field(default={}, description="Amounts times billed hours")
    owed: float = 0
    cost: float = Field(default=0, description="The provider's, for the billed hours")
    earnings: float = Field(default=0, description="What is owed, less the cost")
    upcoming: float = Field(default=0, description="What the rest of the period adds to `owed` if nothing changes")


class SliceBill(Sums):
    tenant: str | None = None
    id: str
    submitted: datetime = Field(description="Tells apart slices that had the same id")


class Total(Sums):
    slices: int = 0


class TenantBill(Total):
    tenant: str | None = Field(default=None, description="Absent for the slices that have none")


class BillingReport(Output):
    start: datetime
    end: datetime
    as_of: datetime = Field(description="When it was made. Nothing later is owed yet")
    complete_from: datetime = Field(description="Slices that finished before this are past their retention")
    total: Total
    tenants: tuple[TenantBill, ...]
    slices: tuple[SliceBill, ...] | None = None
