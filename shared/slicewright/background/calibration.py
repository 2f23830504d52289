"""The calibrated estimator of the reserve for the coming hour.

The reserve never falls below a level: the paper's reserve or the window's own quantile, whichever is higher. It also
keeps a cushion above the load to be expected. The cushion comes from feedback, as in adaptive conformal inference: it
grows when the reserve fixed at the start of an hour is exceeded too often, and drains when it is not. No distribution
is assumed, and nothing is guaranteed about any one hour.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.background.history import Groups, run_starts
from slicewright.background.records import LATEST, WEEK
from slicewright.background.settings import ReserveSettings, gaussian_reserve
from slicewright.model.clock import DAY_SECONDS, HOUR_SECONDS

AIM = 0.5  # Feedback aims at this share of the limit, which leaves room for bursts of misses.
GAIN = 0.25  # Step of the margin per hour, in units of √limit: about the standard deviation of one sample's miss.
MOST_MARGIN = 6.0  # Caps the margin, so that it recovers after one long incident.
TAIL = 0.5  # Above the window's peak, load is assumed to have an exponential tail with this share of `scale`.


class WindowStatistics(NamedTuple):
    """Statistics of the load over one window of samples."""

    size: float
    mean: float
    scatter: float
    quantile: float  # Exceeded by at most the limit's share of the samples.
    scale: float  # The unit of the margin: σ_B for Gaussian load, and more for spiky load.
    expected: float  # The peak of the last hour, or of the coming hour a day ago. Infinite when that is unknown.

    @classmethod
    def of(cls, groups: Groups, limit: float) -> "WindowStatistics":
        size, mean, scatter = groups.moments()
        values, weights = groups.points()
        falling = values.argsort()[::-1]
        # One more sample than the window holds is being predicted, hence size + 1.
        allowed = limit * (size + 1)
        rank = weights[falling].cumsum().searchsorted(math.floor(allowed))
        reach = max(values[falling[0]] - mean, 0)
        scale = math.sqrt(math.sqrt(scatter / size) * reach / 2)
        # With too few samples for the limit, even their peak would be exceeded too often.
        quantile = values[falling[rank]] + TAIL * scale * max(-math.log(allowed), 0)
        start, end, recent = groups.time.searchsorted(
            groups.time[-1] - (DAY_SECONDS, DAY_SECONDS - HOUR_SECONDS, HOUR_SECONDS), side="right"
        )
        expected = max(groups.peak[start:end].max(), groups.peak[recent:].max()) if start < end else math.inf
        return cls(size, mean, scatter, quantile, scale, expected)


def reserve_for(
    expected: Floats | float, gaussian: Floats, quantile: Floats | float, cushion: Floats | float, latest: Floats
) -> Floats:
    """Returns the reserve for an hour whose load should stay below `expected`. A surge raises it to the surge's peak.

    An hour expected to be well below the level needs no cushion on top of it, which is what a daily pattern saves.
    """
    level, highest = np.maximum(gaussian, quantile), latest.max(axis=-1)
    level = np.where(latest.min(axis=-1) > level, highest, level)
    reserve: Floats = np.maximum(level, np.minimum(np.maximum(expected, highest), level) + cushion)
    return reserve


def busiest_level(groups: Groups, began: float, policy: ReserveSettings) -> float:
    """Returns the highest reserve that any single hour of `groups` needed."""
    hours = groups.pooled(run_starts(hour_of(groups.time, began)))
    needed = gaussian_reserve(hours.mean, np.sqrt(hours.scatter / hours.size), policy.safety_factor)
    return float(np.minimum(needed, hours.peak).max())


def latest_values(groups: Groups) -> Floats:
    return groups.mean.take(np.arange(len(groups.mean) - LATEST, len(groups.mean)), mode="clip")


def hour_of(times: Floats, began: Floats | float) -> Ints:
    return ((times - began) // HOUR_SECONDS).astype(np.int64)


@dataclass
class Score:
    """How often the reserve fixed for each hour was exceeded, and the margin learnt from that. Stored as SCORE."""

    began: float
    hour: int = 0
    promised: float = math.nan
    seen: int = 0
    misses: int = 0
    seen_before: int = 0
    margin: float = 0
    days: Floats = field(default_factory=lambda: np.zeros(WEEK))

    def recurring_level(self, remembered: int) -> float:
        """Returns the second highest daily need of the last week, or 0 if the `remembered` days cover as many.

        This keeps the weekday level over a weekend when there is no hourly history: with a short window, or format 1.
        """
        unremembered = np.count_nonzero(self.days) > remembered
        return float(np.sort(self.days)[-2]) if unremembered else 0

    def current_margin(self, limit: float) -> float:
        """Returns the margin, updated for this hour's misses. A partial hour counts in proportion to its samples."""
        excess = (self.misses - AIM * limit * self.seen) / max(self.seen, self.seen_before, 1)
        return min(max(self.margin + GAIN * excess / math.sqrt(limit), 0), MOST_MARGIN)

    def learn(self, arrivals: Groups, history: Groups, policy: ReserveSettings) -> None:
        """Counts the misses among `arrivals` hour by hour, as if they came live. Hours already closed are skipped.

        `history` includes the arrivals; each hour's reserve is fixed from the part of it before that hour.
        """
        hours = hour_of(arrivals.time, self.began)
        starts = run_starts(hours).tolist()
        for start, end in zip(starts, [*starts[1:], len(hours)], strict=False):
            if hours[start] > self.hour:
                earlier = history.part(slice(history.time.searchsorted(self.began + hours[start] * HOUR_SECONDS)))
                self._open(int(hours[start]), earlier, policy)
            if hours[start] == self.hour and not math.isnan(self.promised):
                values, weights = arrivals.part(slice(start, end)).points()
                self.seen += int(weights.sum())
                self.misses += int(weights @ (values > self.promised))

    def _open(self, hour: int, earlier: Groups, policy: ReserveSettings) -> None:
        if hour // 24 > self.hour // 24 and len(earlier.time):
            day = earlier.after(earlier.time[-1] - min(DAY_SECONDS, policy.window))
            self.days = np.append(self.days[1:], busiest_level(day, self.began, policy))
        self.margin = self.current_margin(policy.limit)
        self.hour, self.seen_before, self.seen, self.misses = hour, self.seen, 0, 0
        self.promised = math.nan
        if len(earlier.time) >= LATEST:
            window = WindowStatistics.of(earlier.after(earlier.time[-1] - policy.window), policy.limit)
            std = math.sqrt(window.scatter / window.size)
            gaussian = gaussian_reserve(np.asarray(window.mean), np.asarray(std), policy.safety_factor)
            cushion, latest = self.margin * window.scale, latest_values(earlier)
            self.promised = float(reserve_for(window.expected, gaussian, window.quantile, cushion, latest))
