"""What a node's traffic control should be now. Rates are in Gbit/s."""

from pydantic import Field

from slicewright.model.base import Output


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


class NodeShaping(Output):
    node: str
    links: tuple[LinkShaping, ...] = Field(description="The outgoing ones")
