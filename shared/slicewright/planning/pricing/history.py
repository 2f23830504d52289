"""The past requests that prices are learned from, and the rules that stop a tenant from manipulating prices."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from statistics import median, median_low

import numpy as np

from slicewright.arrays import Floats, Mask
from slicewright.model.clock import HOUR
from slicewright.model.demand import WINDOW, Observation

# A tenant's refusals count only while it has credit, which it earns by booking.
_CREDIT_PER_BOOKING, _MOST_CREDIT = 4, 12
_ABSURD = 30  # An income above this multiple of the usual one, for its size and duration, is not believed.
_PROVEN = 0.95  # A refused request's income per unit is capped at this quantile of what bookings paid.
_OUTSIZED = 3  # A refused request is ignored if it is this many times larger or longer than any accepted one.


@dataclass(frozen=True)
class DemandHistory:
    observations: tuple[Observation, ...] = ()  # Oldest first.

    def plus(self, new: Observation) -> "DemandHistory":
        """Adds a request, or replaces its earlier entry. Drops a refusal that is implausible or has no credit."""
        if new.cost is None and (self._credits[1].get(new.tenant, 0) < 1 or not self._plausible(new)):
            return self
        if any(each.id == new.id for each in self.observations):
            return DemandHistory(tuple(new if each.id == new.id else each for each in self.observations))
        return DemandHistory((*self.observations, new)[-WINDOW:])

    @cached_property
    def counted(self) -> list[Observation]:
        """Acceptances, and refusals with credit. Rechecked, as workers race and a booking may have been withdrawn."""
        return self._credits[0]

    @cached_property
    def _credits(self) -> tuple[list[Observation], dict[str | None, int]]:
        counted, credits = [], dict[str | None, int]()
        for each in self.observations:
            credit = credits.get(each.tenant, 0)
            if each.cost is not None:
                credits[each.tenant] = min(credit + _CREDIT_PER_BOOKING, _MOST_CREDIT)
            elif credit:
                credits[each.tenant] = credit - 1
            else:
                continue
            counted.append(each)
        return counted, credits

    @cached_property
    def _accepted(self) -> list[Observation]:
        return [each for each in self.observations if each.cost is not None]

    def _plausible(self, refused: Observation) -> bool:
        if not (accepted := self._accepted):
            return False
        return (
            refused.income <= _ABSURD * self._usual_rate * _volume(refused)
            and refused.size <= _OUTSIZED * max(each.size for each in accepted)
            and (refused.hours or math.inf) <= _OUTSIZED * max(each.hours or math.inf for each in accepted)
        )

    @cached_property
    def _usual_rate(self) -> float:
        """Income per unit and hour: the median of the tenants' medians, so that one tenant cannot raise it."""
        rates = defaultdict[str | None, list[float]](list)
        for each in self._accepted:
            if each.income:
                rates[each.tenant].append(each.income / _volume(each))
        return median_low(map(median, rates.values())) if rates else 0

    @cached_property
    def _proven_rate(self) -> float:
        """The cap on refused incomes, which nobody has to pay. Weighted by volume, so tiny bookings count little."""
        booked = sorted((each.income / _volume(each), _volume(each)) for each in self._accepted)
        if not booked:
            return 0
        rates, volumes = np.array(booked).T
        return float(rates[np.searchsorted(volumes.cumsum(), _PROVEN * volumes.sum())])

    def earnings(self, costs_per_hour: bool) -> Floats:
        """Income less cost for each request in `counted`. A refused one has no plan, so it gets the median cost."""
        counted, most = self.counted, _ABSURD * self._usual_rate
        rates = np.where(self.accepted, most, min(most, self._proven_rate))
        incomes = np.minimum([each.income for each in counted], rates * [_volume(each) for each in counted])
        costs = np.array([np.nan if each.cost is None else each.cost for each in counted])
        weights = np.array([each.hours or each.paid_hours or 1 for each in counted]) if costs_per_hour else 1
        usual = np.nanmedian(costs / weights) * weights
        return np.asarray(np.maximum(incomes - np.where(np.isnan(costs), usual, costs), 0))

    @cached_property
    def accepted(self) -> Mask:
        return np.array([each.cost is not None for each in self.counted], dtype=np.bool_)

    def lifetime(self, now: int, prior: float) -> float:
        """The expected hours that a slice without an end stays: all hours held so far, divided by the releases."""
        endless = [each for each in self._accepted if each.hours is None]
        held = sum(max((each.released or now) - each.start, 0) for each in endless) / HOUR
        return (prior + held) / (1 + sum(each.released is not None for each in endless))


def _volume(observation: Observation) -> float:
    """Size × hours. A request with no duration counts as lasting a day."""
    return observation.size * (observation.hours or observation.paid_hours or 24)
