"""Measurements of background load, and the answer to a batch of them."""

from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from slicewright.model import limits
from slicewright.model.base import Input, Name, Output, Time, refuse
from slicewright.model.booking import link_key, node_key
from slicewright.model.units import dimension_of, quantity
from slicewright.model.usage import LARGEST_VALUE as LARGEST_VALUE
from slicewright.model.usage import UsageSample

Row = tuple[str, float, float]  # A resource key, epoch seconds or NaN for now, and a value.


class Sample(Input):
    """The background load of a node's resource, or of a link direction. `source == target` is a loopback."""

    node: Name | None = None
    resource: Name | None = None
    source: Name | None = None
    target: Name | None = None
    value: Annotated[float, Field(ge=0, le=LARGEST_VALUE, description="In cores, GB or Gbit/s")]
    time: Time | None = Field(default=None, description="Now, when left out")

    @model_validator(mode="before")
    @classmethod
    def _convert_value(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "value" not in data:
            return data
        try:
            value = quantity(data["value"], dimension_of(str(data.get("resource") or "bandwidth").strip()))
        except ValueError as error:
            refuse("value", str(error))
        return data | {"value": value}

    @model_validator(mode="after")
    def _check_subject(self) -> Self:
        resource_key(self.node, self.resource, self.source, self.target)
        return self

    @property
    def key(self) -> str:
        return resource_key(self.node, self.resource, self.source, self.target)


def resource_key(node: str | None, resource: str | None, source: str | None, target: str | None) -> str:
    """The key that these fields name. For use in validators: any other combination is refused."""
    if node is not None:
        if source is not None or target is not None:
            refuse("node", "give either node and resource, or source and target")
        if resource is None:
            refuse("resource", "is required with node")
        return node_key(node, resource)
    if source is None and target is None:
        refuse("node", "is required; give node and resource, or source and target")
    if source is None or target is None:
        refuse("source" if source is None else "target", "is required for a link")
    if resource not in (None, "bandwidth"):
        refuse("resource", "a link has only bandwidth")
    return link_key(source, target)


class Telemetry(Input):
    samples: tuple[Sample | UsageSample, ...] = Field(min_length=1, max_length=limits.SAMPLES)


class TelemetryReceipt(Output):
    """What became of a batch. The first five counts add up to its size."""

    accepted: int = Field(default=0, description="Stored durably. A repeat is accepted, and counts once")
    unknown: int = Field(default=0, description="For a resource that the topology does not have")
    future: int = Field(default=0, description="Too far ahead of the service's clock")
    too_old: int = Field(default=0, description="Older than the window")
    implausible: int = Field(default=0, description="Far above capacity alone, or so far that the unit must be wrong")
    suspect: int = Field(default=0, description="Among the accepted, but far enough above capacity to doubt the unit")
    warnings: tuple[str, ...] = Field(default=(), description="Each kind of trouble, with examples")
    applied: bool | None = Field(default=None, description="With `wait`: whether the reserves reflect the batch")

    def plus(self, other: "TelemetryReceipt") -> "TelemetryReceipt":
        """The two receipts added up, for a batch that was handled in two parts."""
        summed = (name for name in TelemetryReceipt.model_fields if name != "applied")
        return self.model_copy(update={name: getattr(self, name) + getattr(other, name) for name in summed})


class TelemetryCleared(Output):
    """The resource whose samples are forgotten, and between which times."""

    model_config = ConfigDict(serialize_by_alias=True)

    node: str | None = None
    resource: str
    source: str | None = None
    target: str | None = None
    start: datetime | None = Field(default=None, alias="from")
    end: datetime | None = Field(default=None, alias="to")
    applied: bool = Field(description="Whether the reserves reflect it yet")
