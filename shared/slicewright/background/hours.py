"""A resource's load as a table by day and hour, and the quantiles and medians of such tables."""

from typing import NamedTuple

import numpy as np
from scipy import special

from slicewright.arrays import Floats
from slicewright.background.history import Groups, run_starts
from slicewright.model.clock import HOUR_SECONDS

# Apart from its peak, an hour is approximated by one value for each of these quantile bands, highest first.
_EDGES = np.array([0, 0.02, 0.08, 0.25, 0.55, 1])
_RANKS = (_EDGES[1:] + _EDGES[:-1]) / 2


class Hours(NamedTuple):
    """Arrays by day and hour, oldest first. An hour without samples has no weight, and its need is NaN."""

    values: Floats  # Several values that approximate each hour's samples.
    weights: Floats  # The share of its hour that each value stands for. Every hour has the same total weight.
    need: Floats  # The load that was exceeded for at most the limit's share of the hour.

    @classmethod
    def of(cls, groups: Groups, end: int, limit: float) -> "Hours":
        """`groups` all lie before the hour numbered `end`, counted from the epoch."""
        hours = groups.pooled(run_starts(groups.time // HOUR_SECONDS))
        size, peak = hours.size[:, None], hours.peak[:, None]
        others, above = np.maximum(size - 1, 1), np.maximum(peak - hours.mean[:, None], 0)
        mean = peak - above * size / others
        std = np.sqrt(np.maximum(hours.scatter[:, None] - above**2 * size / others, 0) / others)
        ranks = np.append(_RANKS, limit)
        depth = -special.ndtri(ranks)
        # Assume a Gaussian, with its tail widened towards the peak as far as Cantelli's inequality allows.
        reach = np.maximum(-special.ndtri(1 / (size + 1)), 1)
        spread = std + np.maximum((peak - mean) / reach - std, 0) * np.clip((depth - 1) / reach, 0, 1)
        points = np.minimum(mean + np.minimum(depth * spread, std * np.sqrt(1 / ranks - 1)), peak).clip(0)

        place = (hours.time // HOUR_SECONDS).astype(np.int64) - end
        days = -(place[0] // 24)
        values, weights = np.zeros((2, days * 24, len(ranks)))
        need = np.full(days * 24, np.nan)
        values[place] = np.hstack([peak, points[:, :-1]])
        weights[place] = np.hstack([1 / size, np.diff(_EDGES) * (1 - 1 / size)])
        need[place] = np.where(hours.size * limit < 1, hours.peak, points[:, -1])
        return cls(values.reshape(days, 24, -1), weights.reshape(days, 24, -1), need.reshape(days, 24))


def exceeded_by(share: float, values: Floats, weights: Floats) -> float:
    """Returns the weighted quantile: the least of `values` with at most `share` of the weight above it."""
    falling = values.ravel().argsort()[::-1]
    above = weights.ravel()[falling].cumsum()
    return float(values.ravel()[falling[above.searchsorted(share * above[-1], side="right")]])


def lower_median(table: Floats, least: int) -> Floats:
    """Returns each column's lower median, ignoring NaN, or 0 if it has fewer than `least` numbers."""
    count = np.isfinite(table).sum(axis=0)
    middle = np.sort(table, axis=0)[np.maximum(count - 1, 0) // 2, np.arange(table.shape[1])]
    return np.where(count >= least, middle, 0)


def in_weeks(table: Floats) -> Floats:
    """Reshapes a table by day and hour into one by week and hour of the week, padded with NaN at the start."""
    return np.concatenate([np.full((-len(table) % 7, 24), np.nan), table]).reshape(-1, 7 * 24)
