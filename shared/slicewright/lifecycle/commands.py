"""What can happen to a slice."""

from dataclasses import dataclass

from slicewright.model.plan import Plan, Reason, SliceChange
from slicewright.model.records import Change, Job
from slicewright.model.request import Request


@dataclass(frozen=True)
class Submit:
    request: Request
    job: Job
    position: int = 0  # Among the requests that arrive in one job.
    body: str | None = None


@dataclass(frozen=True)
class Decide:
    """Accept, reject or fail a pending slice, or let it wait."""

    plan: Plan


@dataclass(frozen=True)
class Resize:
    job: str
    change: Change
    plan: Plan  # For the request that `requested` makes of the change.
    priced: bool = False  # Whether a tariff applies, so that the plan's income replaces the one stated.


@dataclass(frozen=True)
class RefuseResize:
    reason: Reason


@dataclass(frozen=True)
class Maintain:
    """Move, degrade or heal."""

    change: SliceChange


@dataclass(frozen=True)
class Confirm:
    """Make a hold final."""


@dataclass(frozen=True)
class Judge:
    """Announce a new verdict on its use."""

    at_risk: bool
    message: str


@dataclass(frozen=True)
class Release:
    generation: int | None = None


@dataclass(frozen=True)
class Tick:
    """Only the passing of time, which every other command also takes into account."""


Command = Submit | Decide | Resize | RefuseResize | Maintain | Confirm | Judge | Release | Tick
