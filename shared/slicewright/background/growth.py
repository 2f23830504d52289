"""The steady rise of a resource's busy hours: a line through the days, unless noise or one step explains them."""

import math
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.background.hours import Hours
from slicewright.background.records import WEEK

BUSY_HOURS = 4  # A day's level is the mean load of its busiest hours.
RECENT_DAYS = 12  # These overrule the whole history where they clearly disagree with it.
LEAST_DAYS = 6
SURE = 4  # Standard errors. More than for independent days, as load wanders.
STEP_FIT = 0.6  # One step explains the days if it leaves less than this share of the line's squared error.
_OUTLIER = 4.5  # In median absolute deviations: three standard deviations of Gaussian noise.


class _Trend(NamedTuple):
    slope: float = 0.0
    error: float = math.inf  # The slope's standard error.
    stepped: bool = False


def steady_growth(hours: Hours) -> float:
    """The daily rise of the busy hours' load, or 0 unless it is steady. A single step or a weekly swing is not."""
    days, levels = _busy_levels(hours)
    late = days >= len(hours.need) - RECENT_DAYS
    trend, recent = _trend(days, levels), _trend(days[late], levels[late])
    if abs(recent.slope - trend.slope) > SURE * recent.error and not recent.stepped:
        trend = recent
    return trend.slope if trend.slope > SURE * trend.error and not trend.stepped else 0.0


def _busy_levels(hours: Hours) -> tuple[Ints, Floats]:
    """The days that have most of their samples, and the level of each."""
    seen = np.isfinite(hours.need).sum(axis=1)
    days = np.flatnonzero(seen >= 0.75 * seen.max())
    means = np.sort((hours.values * hours.weights).sum(axis=2)[days], axis=1)
    return days, means[:, -math.ceil(BUSY_HOURS * seen.max() / 24) :].mean(axis=1)


def _trend(days: Ints, levels: Floats) -> _Trend:
    if len(days) < LEAST_DAYS:
        return _Trend()
    # Hours are stored in single precision, so smaller differences are rounding.
    rounding = 1e-6 * float(levels.max())
    # Holidays, incidents and quiet weekends lie far from the Theil–Sen line, and are left out.
    apart = days[:, None] - days
    off = levels - days * np.median((levels[:, None] - levels)[apart > 0] / apart[apart > 0])
    off = np.abs(off - np.median(off))
    usual = off <= _OUTLIER * np.median(off) + rounding
    days, levels = days[usual], levels[usual]
    if len(days) < LEAST_DAYS:
        return _Trend()

    # With three weeks, each day is compared with its own weekday. With two, that would mistake a step for a line.
    kinds = days % WEEK if days[-1] - days[0] >= 3 * WEEK - 1 else np.zeros_like(days)
    alike = kinds[:, None] == kinds
    centred = np.eye(len(days)) - alike / alike.sum(axis=1)
    freedom = round(np.trace(centred)) - 1
    if freedom < LEAST_DAYS - 2:
        return _Trend()
    shapes = centred @ np.column_stack([days, days[:, None] > days[:-1]])  # The line, then a step after each day.
    rest, lengths = centred @ levels, (shapes**2).sum(axis=0)
    sizes = rest @ shapes / np.maximum(lengths, 1e-9)
    errors = ((rest[:, None] - shapes * sizes) ** 2).sum(axis=0)
    deviation = max(math.sqrt(errors[0] / freedom), rounding)
    return _Trend(float(sizes[0]), deviation / math.sqrt(lengths[0]), bool(errors[1:].min() < STEP_FIT * errors[0]))
