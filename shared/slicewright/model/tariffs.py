"""What an operator charges for a slice, in place of the income that its tenant states."""

import math
from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from slicewright.model.base import Input, Money, Name, measured
from slicewright.model.users import Users, mean_count

HORIZON_HOURS = 720.0
FREE_HOLD_HOURS = 4.0
Horizon = Annotated[float, Field(ge=1e-3, le=1e6), measured("plain")]


class Tariff(Input):
    """The amounts add up. What is left out is free."""

    per_slice: Money = Field(default=0, description="Once, when it first runs")
    per_hour: Money = 0
    per_user_hour: Money = Field(default=0, description="For the mean number of users")
    per_unit_hour: dict[Name, Money] = Field(
        default={}, max_length=100, description="By resource, over the amounts that a quota counts"
    )
    horizon_hours: Horizon = Field(default=HORIZON_HOURS, description="What a slice without an end is valued over")
    free_hold_hours: Annotated[float, Field(ge=0, le=1e9), measured("plain")] | None = Field(
        default=None, description="How long unconfirmed holds may run unbilled in a month, all together; 4 by default"
    )

    def hourly(self, amounts: Mapping[str, float], users: Users | float | None) -> float:
        """For an hour of a slice that holds `amounts`, in cores, GB and Gbit/s. `users` may be their mean."""
        mean = (users or 0) if isinstance(users, int | float | None) else mean_count(users)
        units = (rate * amounts.get(name, 0) for name, rate in self.per_unit_hour.items())
        return math.fsum([self.per_hour, self.per_user_hour * mean, *units])
