"""Forecasts future requests from past ones. Times are in hours from `Forecast.now`."""

import math
from collections.abc import Sequence

import numpy as np

from slicewright.arrays import Floats
from slicewright.model.clock import HOUR
from slicewright.model.demand import Observation

_DAILY = 2 * math.pi / 24
_HOURS_FOR_A_CYCLE = 18
_RECENT = 8  # The last few requests may all be advance bookings, so `now` is extrapolated from earlier ones.


class Forecast:
    """Estimates arrival times from start times, since requests may be sent in bulk long before they start.

    A request counts as arriving at the earliest start among it and those after it. That is its real arrival time
    as long as some requests start at once.
    """

    def __init__(self, seen: Sequence[Observation], hours: Floats, now: int, next_start: int | None) -> None:
        starts = np.array([each.start for each in seen], dtype=np.int64)
        latest = int(starts[-1]) if next_start is None else next_start
        arrivals = np.minimum(np.minimum.accumulate(starts[::-1])[::-1], max(latest, now))
        first, settled = int(arrivals[0]), max(len(seen) - _RECENT, 1)
        carried = first + (int(arrivals[settled - 1]) - first) * len(seen) // max(settled - 1, 1)
        self.now = max(min(carried, latest), now)
        times = np.minimum(arrivals - self.now, 0) / HOUR
        self._leads, self._hours = (starts - self.now) / HOUR - times, hours
        self.typical_hours = float(np.median(hours))
        self._span = max(-float(times[0]), 1e-6)
        self._cycle = _daily_cycle(times)
        # A burst may stop, so expect at most one more of each request; up to two once the burst has lasted a while.
        self._most = 1 + min(4 * self._span / self.typical_hours, 1)
        if (now - seen[0].seen) / HOUR < self.typical_hours / 4:  # Sent in bulk: take the rate from the starts.
            self._span = max(self._span, 2 * float(np.ptp(np.quantile(self._leads, (0.25, 0.75)))))

    def present(self, times: Floats) -> Floats:
        """For each time (row) and past request (column): how many new ones like it are expected to be running."""
        last = np.maximum(times[:, None] - self._leads, 0)
        first = np.maximum(last - self._hours, 0)
        expected = last - first if self._cycle is None else self._arrived(last) - self._arrived(first)
        return np.asarray(np.clip(expected / self._span, 0, self._most))

    def _arrived(self, times: Floats) -> Floats:
        assert self._cycle is not None
        level, cosine, sine = self._cycle
        return np.asarray(level * times + (cosine * np.sin(_DAILY * times) - sine * np.cos(_DAILY * times)) / _DAILY)


def _daily_cycle(times: Floats) -> Floats | None:
    """Fits a daily cycle to the relative arrival rate: (level, cosine, sine). None if it could be chance."""
    if -times[0] < _HOURS_FOR_A_CYCLE:
        return None

    def waves(at: Floats) -> Floats:
        return np.stack([np.ones_like(at), np.cos(_DAILY * at), np.sin(_DAILY * at)])

    days, rest = divmod(-times[0], 24)
    whole, part = waves(np.arange(48) / 2), waves(-(np.arange(48) + 0.5) / 48 * rest)
    products = (days * 24 * whole @ whole.T + rest * part @ part.T) / (48 * -times[0])
    fitted = np.linalg.solve(products, waves(times).mean(axis=1))
    # Without a cycle this is χ² with two degrees of freedom, which passes 9 once in a hundred times.
    return np.asarray(fitted) if len(times) * (fitted[1] ** 2 + fitted[2] ** 2) / 2 > 9 else None
