"""The provider's network."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from slicewright.model import limits
from slicewright.model.base import (
    Amounts,
    Delay,
    Input,
    Labels,
    Loads,
    Money,
    Name,
    Probability,
    Rate,
    RateLoad,
    Share,
    nearest,
    refuse,
)
from slicewright.model.booking_times import BookingTime
from slicewright.model.places import Position as Position
from slicewright.model.tariffs import Horizon


class BackgroundFractions(Input):
    """Background load as fractions of capacity, used until a resource has telemetry."""

    mean_fraction: Share = 0
    std_fraction: Share = 0


class Loopback(Input):
    """Carries traffic between two functions on the same node."""

    bandwidth: Rate
    unit_cost: Money = 1


class Window(Input):
    """A time during which a node or link is as if drained."""

    start: BookingTime
    end: BookingTime

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end <= self.start:
            refuse("end", "must be after start")
        return self


def _distinct(entries: tuple[object, ...] | None) -> tuple[object, ...] | None:
    return entries and tuple(dict.fromkeys(entries))


Maintenance = Annotated[tuple[Window, ...] | None, Field(max_length=limits.WINDOWS), AfterValidator(_distinct)]
RiskGroups = Annotated[
    tuple[Name, ...] | None,
    Field(max_length=limits.RISK_GROUPS, description="What it fails together with, such as a duct"),
    AfterValidator(_distinct),
]
PODS = "pods"  # The resource of which every instance takes one. A node without it takes any number.


class Node(Input):
    id: Name
    capacity: Amounts = Field(default={}, description="Empty for a transit node")
    unit_cost: dict[Name, Money] = Field(default={}, description="1 for a resource left out")
    fixed_cost: Money = Field(default=0, description="Paid by each slice that has an instance here")
    loopback: Loopback | None = Field(default=None, description="Unlimited and free when left out")
    labels: Labels = {}
    background: Loads = {}
    position: Position | None = None
    drained: bool = Field(default=False, description="A drained node neither hosts nor forwards slices")
    maintenance: Maintenance = None
    risk_groups: RiskGroups = None


class Link(Input):
    source: Name
    target: Name
    bandwidth: Rate = Field(description="Of each direction")
    unit_cost: Money = 1
    delay_ms: Delay = 0
    directed: bool = False
    background: RateLoad | None = None
    drained: bool = Field(default=False, description="A drained link carries no slices")
    maintenance: Maintenance = None
    risk_groups: RiskGroups = None

    def directions(self) -> list[tuple[str, str]]:
        forward = (self.source, self.target)
        return [forward] if self.directed else [forward, (self.target, self.source)]


class Topology(Input):
    name: Name = "network"
    max_impact_probability: Probability = 0.1
    background: BackgroundFractions | None = None
    costs_per_hour: bool | None = Field(default=None, description="Every cost is for an hour, not for a whole slice")
    horizon_hours: Horizon | None = Field(default=None, description="What no end then counts as; 720 when left out")
    nodes: tuple[Node, ...] = Field(min_length=1, max_length=limits.NODES)
    links: tuple[Link, ...] = Field(default=(), max_length=limits.LINKS)

    @model_validator(mode="after")
    def _check_costs(self) -> Self:
        if self.horizon_hours and not self.costs_per_hour:
            refuse("horizon_hours", "has no effect without costs_per_hour: true")
        return self

    @model_validator(mode="after")
    def _check_nodes(self) -> Self:
        resources = {resource for node in self.nodes for resource in node.capacity}
        seen: set[str] = set()
        for index, node in enumerate(self.nodes):
            if node.id in seen:
                refuse(f"nodes[{index}].id", f"the id {node.id!r} is used twice")
            seen.add(node.id)
            for field, named in (("unit_cost", node.unit_cost), ("background", node.background)):
                for resource in sorted(named.keys() - resources):
                    hint = nearest(resource, resources)
                    refuse(f"nodes[{index}].{field}.{resource}", f"no node has this resource; {hint}")
        return self

    @model_validator(mode="after")
    def _check_links(self) -> Self:
        ids = {node.id for node in self.nodes}
        seen: dict[tuple[str, str], int] = {}
        for index, link in enumerate(self.links):
            for field, end in (("source", link.source), ("target", link.target)):
                if end not in ids:
                    refuse(f"links[{index}].{field}", f"unknown node {end!r}; {nearest(end, ids)}")
            if link.source == link.target:
                refuse(f"links[{index}]", f"joins {link.source!r} to itself; use the node's loopback")
            for hop in link.directions():
                if seen.setdefault(hop, index) != index:
                    refuse(f"links[{index}]", f"duplicates links[{seen[hop]}], from {hop[0]!r} to {hop[1]!r}")
        return self
