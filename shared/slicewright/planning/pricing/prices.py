"""Bid prices: what one more unit of a pool, at a given time, is expected to earn from future requests."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.special import ndtr

from slicewright.arrays import Floats, Mask
from slicewright.model.clock import FOREVER, HOUR
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.pricing.forecast import Forecast
from slicewright.planning.pricing.history import DemandHistory
from slicewright.planning.pricing.pools import Pools, Stay

_LEAST_SEEN, _LEAST_ACCEPTED = 10, 3
_SAMPLES = 4  # Times at which a stay is priced.
_TRIMMED = 20  # Against outliers, the best-paying 1 in 20 requests are capped at the rate of the next best.
_CONTESTED = 0.25  # Once demand exceeds this share of a narrow pool, other functions are steered away from it.
_UNLIKELY = 1e-3  # A pool that runs out less often than this is free.
_BLOCKED_SHARE = 0.25  # A pool counts as full at the utilisation above which this share of demand was blocked.
_LEAST_BLOCKED = 2  # The blocked demand must exceed that share by this many requests of mean size.


class Prices:
    """The prices for one snapshot. `next_start` is the start of the request to be priced."""

    def __init__(self, history: DemandHistory, snapshot: Snapshot, options: Options, next_start: int | None) -> None:
        seen, topology = history.counted, snapshot.network.topology
        self._snapshot, self._reserved = snapshot, not options.ignore_background
        self._lifetime = history.lifetime(snapshot.now, snapshot.network.horizon)
        self.pools = Pools.of(snapshot.network, (each.needs for each in seen))
        self._taken = self.pools.taken([each.needs for each in seen])
        hours = np.array([each.hours or self._lifetime for each in seen])
        self._forecast = Forecast(seen, hours, snapshot.now, next_start)
        self._room = self.pools.total(snapshot.ceiling(FOREVER, reserved=self._reserved))
        self._unusable = self._room * (1 - self._usable_share(history))
        paid = np.array([each.paid_hours or 0 for each in seen])
        self._volumes = self._taken * np.where(paid > 0, paid, hours)[:, None]
        self._earnings = history.earnings(bool(topology.costs_per_hour))

    @classmethod
    def of(
        cls, history: DemandHistory, snapshot: Snapshot, options: Options, next_start: int | None = None
    ) -> Self | None:
        """None until enough has been seen."""
        enough = len(history.counted) >= _LEAST_SEEN and history.accepted.sum() >= _LEAST_ACCEPTED
        return cls(history, snapshot, options, next_start) if enough else None

    def charge(self, stays: Sequence[Stay], paid_hours: float | None) -> float:
        """The price of all that `stays` take."""
        return self._charge(stays, self.pools.taken([stay.needs for stay in stays]), paid_hours)

    def crowding(self, stays: Sequence[Stay], paid_hours: float | None) -> float:
        """The price of what `stays` might take on one node of each narrow pool, if placed there to save fixed costs."""
        one_node = self._room * self.pools.narrow / [max(len(each), 1) for each in self.pools.resources]
        return self._charge(stays, np.minimum([self.pools.open_to(stay.needs) for stay in stays], one_node), paid_hours)

    def _charge(self, stays: Sequence[Stay], takings: Floats, paid_hours: float | None) -> float:
        if not np.any(takings):
            return 0.0
        times, weights, count = [], [], _SAMPLES if len(stays) <= _SAMPLES else 1
        for start, end, *_ in stays:
            hours = self._lifetime if end == FOREVER else (end - start) / HOUR
            times += [min(start + round((n + 0.5) / count * hours * HOUR), FOREVER - 1) for n in range(count)]
            weights += [((paid_hours or hours) if end == FOREVER else hours) / count] * count
        amounts = np.repeat(takings, count, axis=0)
        return float(np.array(weights) @ (self._at(times, amounts / 2) * amounts).sum(axis=1))

    def contested(self) -> list[Mask]:
        """The nodes of each narrow pool that is in demand."""
        asked = self._forecast.present(np.array([2 * self._forecast.typical_hours]))[0] @ self._taken
        return [self.pools.nodes[at] for at in np.flatnonzero(self.pools.narrow & (asked > _CONTESTED * self._room))]

    def of_resources(self) -> Floats:
        """By resource: the price of a unit for an hour, to a slice of the usual size and length that starts now."""
        length = self._forecast.typical_hours * HOUR
        times = [self._forecast.now + round((sample + 0.5) / _SAMPLES * length) for sample in range(_SAMPLES)]
        prices = np.zeros(len(self._snapshot.network.keys))
        of_pools = self._at(times, np.tile(self._taken.mean(axis=0) / 2, (_SAMPLES, 1))).mean(axis=0)
        for resources, price in zip(self.pools.resources, of_pools, strict=True):
            prices[resources] += price
        return prices

    def _at(self, times: Sequence[int], own: Floats) -> Floats:
        """The price for each time (row) and pool (column), after the request has taken `own`.

        A request that needs several pools can pay for each only what is left after paying for the others. So the
        pools are priced one by one, in two passes, each using the long-run prices of the others.
        """
        forecast = self._forecast
        times = [*times, min(forecast.now + round(2 * forecast.typical_hours * HOUR), FOREVER - 1)]
        present = forecast.present((np.array(times) - forecast.now) / HOUR)
        free = np.array([self._free(time) for time in times]) - np.vstack([own, own.mean(axis=0)])
        prices = np.zeros_like(free)
        excess = present @ self._taken - free
        scarce = ndtr(excess / np.sqrt(present @ self._taken**2 + 1e-18)).max(axis=0) > _UNLIKELY
        scarce &= (self._room > 0) & self._taken.any(axis=0)
        order = sorted(np.flatnonzero(scarce), key=lambda pool: -excess[-1, pool] / self._room[pool])
        for pool in order * 2 if len(order) > 1 else order:
            prices[:, pool], users = 0, np.flatnonzero(self._taken[:, pool])
            left = np.maximum(self._earnings - self._volumes @ prices[-1], 0)[users] / self._volumes[users, pool]
            prices[:, pool] = _clearing_price(left, self._taken[users, pool], present[:, users], free[:, pool])
        return np.asarray(prices[:-1])

    def _free(self, time: int) -> Floats:
        slack = self._snapshot.slack(time, time + 1, until=FOREVER, reserved=self._reserved)
        slack = np.maximum(slack, 0)
        slack[self._snapshot.network.windows.closed(time, time + 1)] = 0
        return self.pools.total(slack) - self._unusable

    def _usable_share(self, history: DemandHistory) -> float:
        """The share of capacity that can be sold despite fragmentation and full links, judged by how full the pools
        were when requests were blocked. Requests larger than any accepted one are ignored: they may never fit."""
        seen = history.counted
        sizes = np.column_stack([self._taken, [each.bandwidth for each in seen]])
        telling = (sizes <= sizes[history.accepted].max(axis=0)).all(axis=1)
        fullness, blocked = np.array([(each.fullness, each.blocked) for each in seen])[telling].T
        shares = (self._taken[telling] / np.where(self._room > 0, self._room, np.inf)).max(axis=1, initial=0)
        order = np.argsort(-fullness, kind="stable")
        surplus = ((blocked - _BLOCKED_SHARE) * shares)[order].cumsum()
        return float(fullness[order][surplus.argmax()]) if surplus.max() > _LEAST_BLOCKED * shares.mean() else 1.0


def _clearing_price(rates: Floats, sizes: Floats, present: Floats, free: Floats) -> Floats:
    """For each time, the expected price at which future demand would just fill what is `free`.

    That is the integral over p of the chance that those who pay more than p need more than that. Their demand is a
    compound Poisson sum, taken to be normal.
    """
    order = np.argsort(-rates, kind="stable")
    rates, sizes, present = rates[order], sizes[order], present[:, order]
    rates = np.minimum(rates, rates[min(len(rates) // _TRIMMED + 1, len(rates) - 1)])
    mean, variance = (present * sizes).cumsum(axis=1), (present * sizes**2).cumsum(axis=1)
    # Room that nobody else will ask for is worth nothing, however little there is.
    chance = ndtr((mean - free[:, None]) / np.sqrt(variance + 1e-18)) * -np.expm1(-present.cumsum(axis=1))
    return np.asarray(chance @ (rates - np.append(rates[1:], 0)))
