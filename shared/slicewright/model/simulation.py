"""What a simulation is given, and what it reports."""

from datetime import datetime

from pydantic import Field

from slicewright.model.base import Input, Output
from slicewright.model.plan import AdmissionPolicy, BatchResult, Summary


class Market(Input):
    """Requests to generate."""

    requests: int = Field(ge=1, le=100_000)
    load: float = Field(default=1, ge=0.001, le=1000, description="Demand against the room of the scarcest resource")
    hours: float = Field(default=6, ge=0.01, le=10_000, description="The mean duration of a slice")
    daily_cycle: float = Field(default=0, ge=0, le=1, description="The share by which the rate of arrivals swings")
    seed: int = Field(default=0, ge=0)


class Interval(Output):
    """One stretch of a simulation. Counts and earnings are the totals up to its end."""

    start: datetime
    end: datetime
    requests: int
    accepted: int
    earnings: float
    utilisation: dict[str, float] = Field(description="By kind of resource: the mean share of the room that is booked")
    prices: dict[str, float] | None = Field(default=None, description="By kind, the highest at its first decision")


class Simulation(BatchResult):
    """`summary.earnings_upper_bound` holds for any policy, even one that knows every request in advance."""

    summary: Summary
    admission: AdmissionPolicy
    utilisation: dict[str, float] = Field(description="The mean over the timeline")
    timeline: tuple[Interval, ...]
