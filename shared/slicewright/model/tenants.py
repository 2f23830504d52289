"""What an operator allows a tenant."""

import re
from typing import Annotated, Any

from pydantic import Field

from slicewright.model import limits
from slicewright.model.base import Amounts, Input, Output, Whole, measured
from slicewright.model.tariffs import Tariff
from slicewright.model.traffic import Prefix

TENANT_NAME = re.compile(r"[\w.@-]{1,100}")


class Quota(Input):
    """The most that may be booked at any one time."""

    slices: Annotated[int, Field(ge=0, le=limits.USERS), Whole] | None = None
    resources: Amounts = Field(default={}, description="Summed over nodes; `bandwidth` over virtual links")


class Tenant(Input):
    """What is left out is not limited, but for `max_waiting`."""

    quota: Quota | None = None
    max_priority: Annotated[int, Field(ge=-limits.PRIORITY, le=limits.PRIORITY), Whole] | None = None
    max_duration_hours: Annotated[float, Field(gt=0, le=1e7), measured("plain")] | None = None
    # Never below the minute for which a CAMARA order is held on its way in.
    max_hold_seconds: Annotated[float, Field(ge=60, le=limits.HOLD_SECONDS), measured("plain")] | None = None
    max_waiting: Annotated[int, Field(ge=0, le=limits.USERS), Whole] | None = Field(
        default=None, description=f"Requests that wait for room at one time; {limits.WAITING:,} when left out"
    )
    requests_per_second: Annotated[float, Field(ge=1e-6, le=1e6), measured("plain")] | None = None
    tariff: Tariff | None = Field(default=None, description="Replaces the income that the tenant states")
    prefixes: tuple[Prefix, ...] | None = Field(
        default=None, max_length=limits.TENANT_PREFIXES, description="Its slices' prefixes must lie within these"
    )


class Booked(Output):
    """In a quota's terms: the most that is booked at any time from now on."""

    slices: int = 0
    resources: dict[str, float] = {}


class TenantState(Tenant):
    model_config = {"extra": "ignore"}

    name: str
    booked: Booked


class TenantList(Output):
    tenants: tuple[TenantState, ...] = Field(description="Those that have limits or live slices")


def limits_of(document: Any) -> Any:
    """Without the fields that only a TenantState has, so that what was read may be edited and sent back."""
    if not isinstance(document, dict):
        return document
    return {field: value for field, value in document.items() if field not in ("name", "booked")}
