"""The requests that prices are learned from, and the rules that keep anyone from steering them."""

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
_ABSURD = 30  # Times the usual income for a request of that size and length.
_PROVEN = 0.95  # A refused request counts as paying no better than this share of the room that was booked.
_OUTSIZED = 3  # Times the most that any accepted request took.


@dataclass(frozen=True)
class DemandHistory:
    observations: tuple[Observation, ...] = ()  # Oldest first.

    def plus(self, new: Observation) -> "DemandHistory":
        """An acceptance takes the place of the same request's refusal. A refusal that would not count is not kept."""
        if new.cost is None and (self._credits[1].get(new.tenant, 0) < 1 or not self._plausible(new)):
            return self
        if any(each.id == new.id for each in self.observations):
            return DemandHistory(tuple(new if each.id == new.id else each for each in self.observations))
        return DemandHistory((*self.observations, new)[-WINDOW:])

    @cached_property
    def counted(self) -> list[Observation]:
        """The credit is checked again: workers race, and a booking that earned some may have been given back."""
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
        """A median of the tenants' medians, so that no one tenant can raise it while another books."""
        rates = defaultdict[str | None, list[float]](list)
        for each in self._accepted:
            if each.income:
                rates[each.tenant].append(each.income / _volume(each))
        return median_low(map(median, rates.values())) if rates else 0

    @cached_property
    def _proven_rate(self) -> float:
        """Nobody pays a refused income, so any can be stated. Weighted by volume, as a tiny booking proves little."""
        booked = sorted((each.income / _volume(each), _volume(each)) for each in self._accepted)
        if not booked:
            return 0
        rates, volumes = np.array(booked).T
        return float(rates[np.searchsorted(volumes.cumsum(), _PROVEN * volumes.sum())])

    def earnings(self, costs_per_hour: bool) -> Floats:
        """Of each that is counted. A refused request has no plan, so it is taken to cost the usual amount."""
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
        """The hours that a slice without an end may be expected to stay: those held so far, for each release."""
        endless = [each for each in self._accepted if each.hours is None]
        held = sum(max((each.released or now) - each.start, 0) for each in endless) / HOUR
        return (prior + held) / (1 + sum(each.released is not None for each in endless))


def _volume(observation: Observation) -> float:
    """An income for no stated time is compared as if it were for a day."""
    return observation.size * (observation.hours or observation.paid_hours or 24)
