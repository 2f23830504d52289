"""What the studies of failures and upgrades are given, and what they report."""

from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, model_validator

from slicewright.model import limits
from slicewright.model.base import Amounts, Delay, Input, Money, Name, Output, Rate, Unambiguous, field_errors, refuse


class Failure(Output):
    """The loss of one node, link or risk group. Slices are listed by id, as a dry run of draining it reports them."""

    node: str | None = None
    source: str | None = None
    target: str | None = None
    risk_group: str | None = None
    moved: tuple[str, ...] = ()
    degraded: tuple[str, ...] = ()
    unprotected: tuple[str, ...] = Field(default=(), description="Those of `degraded` that only lose their spare")
    income_at_risk: float = Field(default=0, description="Each slice's income, times the share that loses its place")


class Failures(Output):
    time: datetime
    failures: tuple[Failure, ...] = Field(description="Worst first, without what carries nothing")


class UpgradeOption(Input):
    """More of one resource on a node, or more bandwidth on a link."""

    name: Name
    price: Annotated[Money, Unambiguous]
    node: Name | None = None
    resource: Name | None = None
    source: Name | None = None
    target: Name | None = None
    add: float = Field(gt=0, le=limits.AMOUNT, description="In the topology's units, or with a unit")
    delay_ms: Delay | None = Field(default=None, description="Only for a link that does not exist yet")

    @model_validator(mode="before")
    @classmethod
    def _in_units(cls, data: Any) -> Any:
        """The unit of `add` depends on the resource."""
        if not isinstance(data, dict) or data.get("add") is None:
            return data
        resource = data.get("resource")
        try:
            if data.get("node") is None:
                return data | {"add": _Added(rate=data["add"]).rate}
            (amount,) = _Added(amounts={str(resource): data["add"]}).amounts.values()
        except ValidationError as error:
            refuse("add", field_errors(error.errors(include_url=False))[0].message)
        return data | {"add": amount}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.node is not None:
            for field in ("source", "target", "delay_ms"):
                if getattr(self, field) is not None:
                    refuse(field, "is for a link, and this option has a node; write one option for each")
            if self.resource is None:
                refuse("resource", "is required with node, such as cpu")
        elif self.source is None or self.target is None:
            field = "target" if self.source else "source" if self.target else "node"
            refuse(field, "is required; give node and resource, or source and target")
        elif self.resource not in (None, "bandwidth"):
            refuse("resource", "a link has only bandwidth; leave it out")
        return self


class _Added(Input):
    rate: Rate = 0
    amounts: Amounts = {}


class Upgrade(Output):
    name: str
    price: float


class Upgrades(Output):
    time: datetime
    upgrades: tuple[Upgrade, ...]
    price: float
    gain: float = Field(description="What the replay earns with them, less what it earns without. Before their price")
    requests: int = Field(description="How many were replayed")
    gained: tuple[str, ...] = Field(description="What is accepted, or gets its place back, only with them")
    lost: tuple[str, ...] = Field(description="Those that are accepted only without them")
    replays: int
    exhaustive: bool = Field(description="Whether every choice within the budget was replayed")
