"""What a node's traffic control should be now. Rates are in Gbit/s."""

from pydantic import Field

from slicewright.model.base import Description, Input, Output


class VirtualLinkEnds(Output):
    source: str
    target: str


class SliceShaping(Output):
    id: str
    rate: float = Field(description="What it has booked on this link")
    prefixes: tuple[str, ...] = ()
    measures: VirtualLinkEnds | None = Field(
        default=None, description="The virtual link whose whole use this class counts, if this node is to report it"
    )


class LinkShaping(Output):
    target: str
    bandwidth: float
    reserve: float = Field(description="The background's, as far as the active slices leave room for it")
    slices: tuple[SliceShaping, ...] = ()


class Flow(Output):
    """A virtual link, at a node that it leaves."""

    slice: str
    source: str
    target: str
    source_prefixes: tuple[str, ...] = ()
    target_prefixes: tuple[str, ...] = ()
    next_hops: dict[str, float] = Field(description="The rate towards each neighbour")
    downstream: tuple[str, ...] = Field(default=(), description="The nodes that it reaches from here")
    spare: bool = Field(default=False, description="Whether it can do without one of its next hops")
    measured: bool = Field(default=False, description="Whether this node is to report its use, by these prefixes")
    unsteered: str | None = Field(default=None, description="Why no agent can steer it")


class NodeShaping(Output):
    node: str
    links: tuple[LinkShaping, ...] = Field(description="The outgoing ones")
    flows: tuple[Flow, ...] = ()
    off_plan: dict[str, tuple[str, ...]] = Field(
        default={}, description="For each of these slices whose packets leave its plan, the nodes where they do"
    )

    def measured(self) -> set[tuple[str, str, str]]:
        """The slice, source and target of each virtual link whose use this node may report."""
        classes = (each for link in self.links for each in link.slices)
        by_class = {(each.id, each.measures.source, each.measures.target) for each in classes if each.measures}
        return by_class | {(flow.slice, flow.source, flow.target) for flow in self.flows if flow.measured}


class OffPlanReport(Input):
    """All the slices whose packets leave a node by another way than planned."""

    slices: dict[str, Description] = Field(description="By id, what the agent saw")
