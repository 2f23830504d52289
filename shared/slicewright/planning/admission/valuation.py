"""Money that depends on time: a tariff's income, and costs per hour."""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

from slicewright.model import limits
from slicewright.model.booking import interval
from slicewright.model.clock import FOREVER, HOUR, ticks
from slicewright.model.request import Request
from slicewright.model.tariffs import Tariff
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.placement.problem import Outcome
from slicewright.slices.footprint import in_whole_units
from slicewright.slices.slice import Part, Slice


@dataclass(frozen=True)
class Valuation:
    since: int  # No hour before this counts.
    cost_horizon: float | None  # None unless the network's costs are per hour.

    @classmethod
    def of(cls, snapshot: Snapshot, booked: Slice | None = None) -> Self:
        """A slice that is `booked` keeps counting from then, so that its costs and its income cover the same hours."""
        since = min(ticks(booked.counted_from), snapshot.now) if booked and booked.counted_from else snapshot.now
        return cls(since, snapshot.network.cost_horizon)

    def weight(self, request: Request) -> float:
        """What the network's prices are multiplied by for this part."""
        return self._hours(request, self.cost_horizon) if self.cost_horizon else 1.0

    def income(self, tariff: Tariff, parts: Iterable[Part]) -> float:
        horizon = self.cost_horizon or tariff.horizon_hours
        hourly = (
            tariff.hourly(
                in_whole_units(part.holding().amounts if part.sites else part.footprint.totals), part.request.mean_users
            )
            * self._hours(part.request, horizon)
            for part in parts
        )
        return min(round(math.fsum([tariff.per_slice, *hourly]), 9), limits.MONEY)

    def _hours(self, request: Request, horizon: float) -> float:
        start, end = interval(request)
        return horizon if end == FOREVER else max(end - max(start, self.since), 1) / HOUR


def weighted_outcome(outcome: Outcome, weight: float) -> Outcome:
    """All prices scale alike, so the cheapest embedding stays the cheapest."""
    embedding = outcome.embedding and replace(outcome.embedding, cost=outcome.embedding.cost * weight)
    return Outcome(outcome.status, embedding, outcome.lower_bound * weight)


def weighted_network(network: Network, weight: float) -> Network:
    """For a solve that compares slices of different lengths."""
    if weight == 1:
        return network
    weighted = copy(network)
    weighted.price, weighted.fixed_cost = network.price * weight, network.fixed_cost * weight
    return weighted
