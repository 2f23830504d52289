"""A slice's own use, and how it compares with the promise."""

from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from slicewright.model import limits
from slicewright.model.base import Id, Input, Name, Output, Time, measured, refuse
from slicewright.model.booking import link_key, node_key
from slicewright.model.units import dimension_of, quantity

# Far above any capacity, so that a load sent in bytes draws a warning about its unit and does not lose its batch.
LARGEST_VALUE = 1e18


class UsageSample(Input):
    """What a slice's users together ask of a function's resource or of a virtual link, or how many they are."""

    slice: Id
    site: Name | None = Field(default=None, description="Only the users at this site; all of them when left out")
    function: Name | None = None
    resource: Name | None = None
    source: Name | None = None
    target: Name | None = None
    value: Annotated[float, Field(ge=0, le=LARGEST_VALUE, description="In cores, GB or Gbit/s")] | None = None
    users: Annotated[float, Field(ge=0, le=limits.USERS), measured("plain")] | None = None
    time: Time | None = Field(default=None, description="Now, when left out")

    @model_validator(mode="before")
    @classmethod
    def _convert_value(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("value") is None:
            return data
        try:
            value = quantity(data["value"], dimension_of(str(data.get("resource") or "bandwidth").strip()))
        except ValueError as error:
            refuse("value", str(error))
        return data | {"value": value}

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        link = self.source is not None or self.target is not None
        if (self.function is not None) + link + (self.users is not None) != 1:
            refuse("slice", "needs exactly one of: function and resource, source and target, or users")
        if self.users is not None:
            if self.value is not None or self.resource is not None:
                refuse("users", "is itself the measurement; leave out value and resource")
        elif self.value is None:
            refuse("value", "is required")
        elif not link and self.resource is None:
            refuse("resource", "is required with function")
        elif link and None in (self.source, self.target):
            refuse("source" if self.source is None else "target", "is required for a virtual link")
        elif link and self.resource not in (None, "bandwidth"):
            refuse("resource", "a virtual link has only bandwidth")
        return self

    @property
    def key(self) -> str | None:
        """The key of the matching amount in a `Supply`. None for a count of users."""
        if self.function and self.resource:
            return node_key(self.function, self.resource)
        return link_key(self.source, self.target) if self.source and self.target else None


class UsagePoint(Output):
    """The samples from `time` until the next point. Use is that of the demand nearest to its supply, in copies."""

    time: datetime
    samples: int
    used: float = Field(description="The mean")
    peak: float
    booked: int
    exceed_rate: float


class SiteUsage(Output):
    """One site's use since the last resize."""

    node: str
    samples: int
    exceed_rate: float
    at_risk: bool
    served: bool


class Usage(Output):
    id: str
    samples: int = Field(description="The times at which anything was sampled, counted for each site")
    exceed_rate: float = Field(description="The share of them at which some demand exceeded what was booked then")
    promised_probability: float
    at_risk: bool = Field(description="Whether misses are shown to be more frequent than promised")
    suggestion: dict[str, Any] | None = Field(default=None, description="A body for PUT /v1/slices/{id}")
    resized: datetime | None = Field(default=None, description="The recent figures leave out what came before")
    recent_samples: int = Field(default=0, description="Up to a week, since the last resize")
    recent_exceed_rate: float = 0
    series: tuple[UsagePoint, ...] = Field(default=(), description="Up to a day before the newest sample")
    sites: tuple[SiteUsage, ...] | None = Field(default=None, description="The worst ten of those with samples")
    off_plan: bool | None = Field(default=None, description="True while its packets leave the plan, and go unmeasured")

    def document(self) -> dict[str, Any]:
        """`suggestion` is always there."""
        return super().document() | {"suggestion": self.suggestion}
