"""Internal. What is stored about a slice and about waiting work. Both are part of the stored format."""

import secrets
from functools import lru_cache
from typing import Any, Literal, NamedTuple, Self

from pydantic_core import from_json

from slicewright.model.base import Output
from slicewright.model.booking import Booking, booking_of, interval, waits_until
from slicewright.model.clock import FOREVER, ticks
from slicewright.model.holdings import Holding, holdings_of
from slicewright.model.plan import LIVE, Order, Plan, Strategy
from slicewright.model.replies import JobState
from slicewright.model.request import Request
from slicewright.model.stored import StoredRequest, read_back
from slicewright.model.supply import Supply
from slicewright.model.tariffs import Tariff

Lane = Literal["maintenance", "interactive", "bulk"]
EVERY_FIELD = "*"
_OPENING, _REMEMBERED_BYTES = b'{"request":', 8192


@lru_cache(maxsize=512)
def _request(text: bytes) -> Request:
    return read_back(Request, from_json(text))


class Origin(Output):
    """The order that a request was translated from, in its standard's own form."""

    standard: Literal["camara", "3gpp"]
    body: dict[str, Any]


class FeasibilityJob(Output):
    """3GPP's job. It has a `slice` if it reserves, and otherwise a `quote`, and later that quote's `plan`."""

    tenant: str | None = None
    body: dict[str, Any]
    unchecked: tuple[str, ...] = ()
    slice: str | None = None
    quote: str | None = None
    plan: Plan | None = None


class SliceRecord(Output):
    request: StoredRequest
    plan: Plan
    fingerprint: str  # Of the request as first submitted.
    body: str | None = None  # The digest of its short form, if that named a template which can be edited.
    origin: Origin | None = None
    arrival: int
    job: str  # The job that admits it, later the last one that resized it.
    generation: int = 1  # Rises with every change.
    changed_by: dict[str, str] | None = None  # For each field of the request, or EVERY_FIELD: the last job that set it.
    begun: int = 0  # How many of the request's parts have been activated or passed over.
    degraded: int | None = None  # When it last lost a place, and when its reason was last brought up to date.
    explained: int | None = None
    finished: int | None = None
    lost: dict[str, int] | None = None  # What a part without its place or spare counts for against the quota.
    past_supply: tuple[Supply, ...] | None = None  # What earlier plans booked, until `supplied`.
    supplied: int | None = None
    resized: int | None = None  # When its demand or its promise last changed.
    at_risk: bool | None = None  # The verdict on its use since then, as announced.

    @classmethod
    def load(cls, text: str | bytes) -> Self:
        """Raises ValueError for a record that cannot be read."""
        data = text.encode() if isinstance(text, str) else text
        # A request outlasts many plans and is most of the work, so it is read apart and remembered.
        split = data.find(b',"plan":{"id":', 0, _REMEMBERED_BYTES) if data.startswith(_OPENING) else -1
        if split < 0:
            record = cls.model_validate_json(data)
        else:
            request = _request(data[len(_OPENING) : split])
            record = cls.model_validate(from_json(b"{" + data[split + 1 :]) | {"request": request})
        plan, parts = record.plan, len(record.request.periods or (None,))
        if plan.status in LIVE and plan.placements and not len(plan.allocations()) == parts >= record.begun:
            raise ValueError("the plan and the request differ in their periods")
        if not {each.function for each in plan.placements} <= {each.name for each in record.request.functions}:
            raise ValueError("the plan and the request differ in their functions")
        return record

    @property
    def id(self) -> str:
        return self.request.id

    @property
    def owed(self) -> bool:
        """Whether it was admitted and some part of it has no place, or none that is sound."""
        return self.plan.status == "degraded" or (self.plan.status == "accepted" and self.plan.reason is not None)

    @property
    def waiting(self) -> bool:
        """Whether it did not fit, and waits for room."""
        return self.plan.status == "pending" and self.plan.reason is not None

    @property
    def undecided(self) -> bool:
        return self.plan.status == "pending" and self.plan.reason is None

    def booking(self) -> Booking:
        return booking_of(self.request, self.plan)

    def holdings(self) -> list[Holding]:
        return holdings_of(self.request, self.plan, self.lost)

    def prefixes(self) -> tuple[str, ...]:
        """Those that no other slice may have. A slice without a place keeps them, since it is owed one."""
        return self.request.prefixes if self.plan.status in LIVE else ()

    def due(self) -> int | None:
        """When the clock next changes it."""
        if self.plan.status not in LIVE:
            return waits_until(self.request) if self.waiting else None
        spans = [interval(part) for part in self.request.parts()]
        if self.plan.status == "degraded":
            due = spans[self.begun if self.plan.placements else -1][1]
        elif self.plan.active or self.begun == len(spans):
            due = spans[self.begun - 1][1]
        else:
            due = spans[self.begun][0]
        if self.plan.held_until:
            due = min(due, ticks(self.plan.held_until))
        return due if due < FOREVER else None


class Change(Output):
    """What a tenant wants changed in a request. It is applied to the request as that stands at the commit."""

    slice: str
    fields: dict[str, Any]  # A field that is taken away has None.
    whole: bool = False  # Whether `fields` are all of the new request.
    generation: int | None = None  # The only one that may be changed, if the caller named one.


class BatchEntry(NamedTuple):
    """An undecided request of a batch. The least is next."""

    rank: int  # Its priority, negated.
    loss: float  # The most that it can earn, negated; 0 in order of arrival.
    position: int
    id: str


class BatchProgress(Output):
    """Where a batch stands between two of its steps."""

    queue: tuple[BatchEntry, ...]
    rejections: tuple[Plan, ...] = ()  # They wait for their counter-offers.
    seconds: float = 0
    upper_bound: float | None = None
    traffic: bool | None = None  # Whether any of its requests names prefixes.


class Job(Output):
    """Work for a worker. A tenant's jobs in a lane are served by priority, then by id, which sorts by arrival."""

    id: str
    kind: Literal["admit", "batch", "quote", "resize", "repair", "relieve", "heal"]
    priority: int = 0
    tenant: str | None = None
    slices: tuple[str, ...] = ()
    request: StoredRequest | None = None
    change: Change | None = None
    tariff: Tariff | None = None  # For its requests, unless the tenant has one when they are decided.
    origin: Origin | None = None
    counter_offers: bool = False
    refused: bool = False  # Its request was refused once, so counter-offers must be searched for.
    strategy: Strategy = "sequential"
    order: Order = "arrival"
    progress: BatchProgress | None = None
    singly: bool = False  # The batch kept crashing, so each step takes one request until the cause is found.
    dry_run: bool = False
    topology: dict[str, Any] | None = None  # The one to try, in a dry run.
    shrunk: tuple[str, ...] = ()

    @property
    def lane(self) -> Lane:
        if self.kind == "batch" or self.refused or self.dry_run:
            return "bulk"
        return "maintenance" if self.kind in ("repair", "relieve", "heal") else "interactive"

    def state(self, status: Literal["pending", "done", "failed"], **details: Any) -> JobState:
        return JobState(job=self.id, kind=self.kind, status=status, tenant=self.tenant, **details)


def job_id(now: int) -> str:
    return f"{now:016d}-{secrets.token_hex(8)}"


def job_arrival(job: str) -> int:
    return int(job.partition("-")[0])
