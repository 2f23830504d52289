"""What the provider answers."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from slicewright.model.base import Output
from slicewright.model.sites import Sites
from slicewright.model.tariffs import Tariff
from slicewright.model.users import Users

Status = Literal["pending", "accepted", "rejected", "degraded", "released", "expired", "failed"]
Concern = Literal["at_risk", "held"]  # What a live slice may be, beside its status.
ReasonCode = Literal[
    "no_capacity",
    "background_protection",
    "unprofitable",
    "constraints",
    "timeout",
    "not_selected",
    "internal_error",
    "quota",
    "priced_out",
]
Strategy = Literal["sequential", "joint"]
Order = Literal["arrival", "income", "greedy"]
Sizing = Literal["exact", "gamma"]
Engine = Literal["auto", "milp"]
AdmissionPolicy = Literal["first-come", "priced"]
Effect = Literal["degraded", "degraded later", "lost sites", "cannot move", "lost its spare", "moved", "healed"]

LIVE: tuple[Status, ...] = ("accepted", "degraded")
FINISHED: tuple[Status, ...] = ("rejected", "released", "expired", "failed")
_WHOSE = "The sites whose traffic it carries, each with the fraction of that traffic"


class Placement(Output):
    function: str
    node: str
    instances: int
    sites: dict[str, float] | None = Field(default=None, description=_WHOSE)
    pods: int | None = Field(default=None, description="What it takes of the node's `pods`, if that has any")
    endpoint: bool | None = Field(default=None, description="True for an endpoint, whose `instances` take nothing")


class Route(Output):
    source: str
    target: str
    path: tuple[str, ...] = Field(description="A path of one node is its loopback")
    units: int
    sites: dict[str, float] | None = Field(default=None, description=_WHOSE)


class SiteService(Output):
    """How the users at one site are served."""

    node: str
    success_probability: float = Field(description="A lower bound; 0 while it is not served")
    served: bool


class SinglePoint(Output):
    """A node, a link or a risk group whose loss no plan could survive."""

    node: str | None = None
    source: str | None = Field(default=None, description="With `target`, the ends of a link")
    target: str | None = None
    risk_group: str | None = None

    @property
    def label(self) -> str:
        if self.source is not None:
            return f"the link between {self.source} and {self.target}"
        return f"the risk group {self.risk_group}" if self.node is None else f"node {self.node}"


class Shortfall(Output):
    """A resource that binds, and by how much."""

    resource: str
    function: str | None = None
    needed: float
    available: float
    short: float
    node: str | None = Field(default=None, description="Only if the request cannot avoid it")
    source: str | None = Field(default=None, description="With `target`, the direction of a link")
    target: str | None = None
    out_of_service: bool | None = Field(default=None, description="True if the place is drained or has maintenance")


class CounterOffer(Output):
    """A request that would be accepted now: the original with the fields given here."""

    kind: Literal["fewer_users", "lower_probability", "later_start"]
    message: str
    cost: float
    income: float | None = Field(default=None, description="Under a tariff, or for a resize")
    users: Users | None = None
    sites: Sites | None = None
    success_probability: float | None = None
    start: datetime | None = None
    end: datetime | None = None
    periods: tuple[dict[str, object], ...] | None = None

    def changes(self) -> dict[str, object]:
        """The fields to put into the request."""
        return self.model_dump(mode="json", exclude_none=True, exclude={"kind", "message", "cost"})


class Reason(Output):
    code: ReasonCode
    message: str
    shortfalls: tuple[Shortfall, ...] | None = None
    limit: str | None = Field(default=None, description="The field of the request, or the tenant's limit, that binds")
    break_even_income: float | None = None
    out_of_service: bool | None = Field(default=None, description="True if it would fit but for drains and maintenance")
    counter_offers: tuple[CounterOffer, ...] | None = None


class Allocation(Output):
    """What is booked over one stretch of time."""

    gamma: float | None = Field(default=None, description="The safety factor γ_s")
    copies: int | None = None
    success_probability: float | None = Field(default=None, description="What the booked supply achieves")
    cost: float | None = None
    cost_lower_bound: float | None = Field(default=None, description="Proved for the room that the solve saw")
    cost_per_hour: float | None = Field(default=None, description="If the topology's costs are per hour")
    start: datetime | None = None
    end: datetime | None = None
    placements: tuple[Placement, ...] = ()
    routes: tuple[Route, ...] = ()
    must_move_by: datetime | None = Field(default=None, description="When maintenance closes something that it holds")
    unprotected: bool | None = Field(default=None, description="True while it lacks the spares that `survives` needs")
    single_points: tuple[SinglePoint, ...] | None = Field(
        default=None, description="The losses that `allow_single_points` leaves out. If any, routes may be stretches"
    )
    sites: tuple[SiteService, ...] | None = None
    served_share: float | None = Field(default=None, description="The share of the mean users whose site is served")

    @property
    def unserved(self) -> frozenset[str]:
        """The sites that are not served."""
        return frozenset(site.node for site in self.sites or () if not site.served)

    @property
    def lasting(self) -> bool:
        """Whether it has a place until its end."""
        return bool(self.placements) and self.must_move_by is None

    @property
    def sound(self) -> bool:
        """Whether it has a place that keeps all of the promise until its end."""
        return self.lasting and not self.unprotected and not self.unserved


class _Identity(Output):
    id: str
    status: Status


class Plan(Allocation, _Identity):
    """With `periods`, the costs are their sums, the probability their least, and the rest the largest period's."""

    income: float
    promised_probability: float | None = None
    solve_seconds: float | None = None
    reason: Reason | None = None
    periods: tuple[Allocation, ...] | None = None
    active: bool | None = Field(default=None, description="Whether the service has put the booking into effect")
    held_until: datetime | None = Field(default=None, description="It expires then, unless it is confirmed")
    tenant: str | None = None
    tariff: Tariff | None = Field(default=None, description="What the income was worked out from")
    counted_from: datetime | None = Field(default=None, description="Hourly amounts count from then, or a later start")

    def allocations(self) -> tuple[Allocation, ...]:
        """One allocation for each of the request's parts."""
        return self.periods or (self,)


class Summary(Output):
    """Counts and money are those of the batch. Usage and impact are those of the whole network after it.

    A tenant is shown those of its batch alone, as if the network held nothing else.
    """

    requests: int
    accepted: int
    acceptance_rate: float
    income: float
    cost: float
    earnings: float
    earnings_upper_bound: float | None = Field(default=None, description="Proved by a joint solve or a simulation")
    node_usage: float = Field(description="The share of nodes that host an instance")
    link_usage: float = Field(description="The share of link directions that carry a route")
    max_impact_probability: float
    impacted_nodes: int
    impacted_links: int
    solve_seconds: float


class BatchResult(Output):
    plans: tuple[Plan, ...]
    summary: Summary | None = None


class SliceChange(Output):
    """What a topology change or a relief does, or would do, to one slice."""

    id: str
    outcome: Literal["moved", "degraded", "healed"]
    cause: str
    plan: Plan
    effect: Effect | None = Field(default=None, description="Finer than `outcome`: the worst that is new for it")
    detail: str | None = Field(default=None, description="Where it goes, or what it loses and why")
