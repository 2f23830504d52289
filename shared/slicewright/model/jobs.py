"""Internal. Work that waits for a worker, as it is stored."""

import secrets
from typing import Any, Literal, NamedTuple

from pydantic_core import from_json

from slicewright.model.base import Output
from slicewright.model.events import Actor
from slicewright.model.plan import Order, Plan, Strategy
from slicewright.model.replies import JobState
from slicewright.model.stored import StoredRequest
from slicewright.model.tariffs import Tariff

Kind = Literal["admit", "batch", "quote", "resize", "quote_resize", "repair", "relieve", "heal", "retry"]
Lane = Literal["maintenance", "interactive", "bulk"]
REPLANNING: Lane = "maintenance"  # As the lane's name is stored.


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
    refusal: str | None = None  # Why it was refused with neither.
    per_user: dict[str, float] | None = None  # The attributes that shrink with a counter-offer's users.


class RequestChange(Output):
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
    kind: Kind
    priority: int = 0
    tenant: str | None = None
    actor: Actor | None = None

    @property
    def lane(self) -> Lane:
        return REPLANNING if self.kind == "heal" else "bulk"

    def state(self, status: Literal["pending", "done", "failed"], **details: Any) -> JobState:
        return JobState(job=self.id, kind=self.kind, status=status, tenant=self.tenant, **details)


class RequestJob(Job):
    """A job that may end in a refusal."""

    counter_offers: bool = False
    refused: bool = False  # It was refused once, so counter-offers must be searched for.

    @property
    def lane(self) -> Lane:
        return "bulk" if self.refused or self.kind == "batch" else "interactive"


class SubmissionJob(RequestJob):
    kind: Kind = "admit"
    slices: tuple[str, ...] = ()
    tariff: Tariff | None = None  # For its requests, unless the tenant has one when they are decided.
    origin: Origin | None = None


class BatchJob(SubmissionJob):
    kind: Kind = "batch"
    strategy: Strategy = "sequential"
    order: Order = "arrival"
    progress: BatchProgress | None = None
    singly: bool = False  # The batch kept crashing, so each step takes one request until the cause is found.


class QuoteJob(RequestJob):
    kind: Kind = "quote"
    request: StoredRequest
    tariff: Tariff | None = None


class ResizeJob(RequestJob):
    """A dry run is a kind of its own, so that a worker which does not know it cannot apply it."""

    kind: Kind = "resize"
    change: RequestChange

    @property
    def dry_run(self) -> bool:
        return self.kind == "quote_resize"


class ReplanningJob(Job):
    """A repair or a relief."""

    dry_run: bool = False
    topology: dict[str, Any] | None = None  # The one to try, in a dry run.
    shrunk: tuple[str, ...] = ()

    @property
    def lane(self) -> Lane:
        return "bulk" if self.dry_run else REPLANNING


# The queue makes `heal` and `retry` by itself: for admitted slices that are owed a place, and for requests that wait.
_KINDS: dict[str, type[Job]] = {
    "admit": SubmissionJob,
    "batch": BatchJob,
    "quote": QuoteJob,
    "resize": ResizeJob,
    "quote_resize": ResizeJob,
    "repair": ReplanningJob,
    "relieve": ReplanningJob,
    "heal": Job,
    "retry": Job,
}


def job_of(fields: Any) -> Job:
    """From a job's fields, or its text. Raises ValueError for one that cannot be read."""
    fields = from_json(fields) if isinstance(fields, str | bytes) else fields
    return _KINDS.get(str(fields.get("kind")) if isinstance(fields, dict) else "", Job).model_validate(fields)


def job_id(now: int) -> str:
    return f"{now:016d}-{secrets.token_hex(8)}"


def job_arrival(job: str) -> int:
    return int(job.partition("-")[0])
