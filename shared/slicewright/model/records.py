"""Internal. What is stored about a slice and about waiting work. Both are part of the stored format."""

import secrets
from typing import Any, Literal

from slicewright.model.base import Output
from slicewright.model.booking import FOREVER, Booking, booking_of, interval
from slicewright.model.plan import Order, Plan, Strategy
from slicewright.model.replies import JobState
from slicewright.model.request import Request


class SliceRecord(Output):
    request: Request
    plan: Plan
    fingerprint: str  # Of the request as first submitted.
    arrival: int
    job: str  # The job that admits it, later the last one that resized it.
    begun: int = 0  # How many of the request's parts have been activated or passed over.
    finished: int | None = None

    @property
    def id(self) -> str:
        return self.request.id

    def booking(self) -> Booking:
        return booking_of(self.request, self.plan)

    def due(self) -> int | None:
        """When it must next be activated, deactivated or expired."""
        spans = [interval(part) for part in self.request.parts()]
        if self.plan.status == "degraded":
            due = spans[-1][1]
        elif self.plan.status != "accepted":
            return None
        elif self.plan.active or self.begun == len(spans):
            due = spans[self.begun - 1][1]
        else:
            due = spans[self.begun][0]
        return due if due < FOREVER else None


class PlanOnly(Output):
    """A SliceRecord read for its plan. Checking the request too would take most of the time."""

    plan: Plan


class Job(Output):
    """Work for a worker. Jobs are served by priority, then by id, which sorts by arrival."""

    id: str
    kind: Literal["admit", "batch", "quote", "resize", "repair", "relieve", "heal"]
    priority: int = 0
    tenant: str | None = None
    slices: tuple[str, ...] = ()
    request: Request | None = None
    counter_offers: bool = False
    strategy: Strategy = "sequential"
    order: Order = "arrival"
    dry_run: bool = False
    topology: dict[str, Any] | None = None  # The one to try, in a dry run.
    shrunk: tuple[str, ...] = ()

    def state(self, status: Literal["pending", "done", "failed"], **details: Any) -> JobState:
        return JobState(job=self.id, kind=self.kind, status=status, tenant=self.tenant, **details)


def job_id(now: int) -> str:
    return f"{now:016d}-{secrets.token_hex(8)}"


def job_arrival(job: str) -> int:
    return int(job.partition("-")[0])
