"""Estimates one resource's lasting (long-term) reserve and hourly reserves from weeks of load.

Nothing is carried from one call to the next. So the order in which samples arrived cannot matter, and samples that are
cleared leave no trace.
"""

import math

import numpy as np

from slicewright.arrays import Floats
from slicewright.background.hours import Hours, exceeded_by, in_weeks, lower_median

AIM = 0.5  # The share of the limit that the quantiles aim at, because misses come in bursts.
HALF_LIFE = 7  # In days: how fast an old hour loses weight in the level.
MARGIN = 0.15  # As a share of the level, at a limit of 1%. It covers changes that the history does not show.
YOUNG_MARGIN = 0.8  # Added to it, divided by the days of history.
STRICTER = 1 / 8  # The margin grows as (1 / limit) to this power.
DEVIATIONS = 20  # The margin is a share of at most this many standard deviations, so a constant load gets none.
LEAST_SAVING = 0.2  # An hour gets a lower reserve only if it saves this share. Smaller savings are mostly noise.
IRREGULARITY = 1.5  # The calendar's margin, in units of how much the hours vary from day to day or week to week.


def margin(level: Floats | float, hours: Hours, limit: float) -> Floats:
    """Returns what is kept above `level`. Only hours with samples count as history."""
    weights, values = hours.weights.ravel(), hours.values.ravel()
    offset, total = values - values.max(), weights.sum()  # The offset keeps a constant load exactly constant.
    variance = weights @ (offset - weights @ offset / total) ** 2 / total
    share = (MARGIN + YOUNG_MARGIN / max(total / 24, 1)) * (0.01 / limit) ** STRICTER
    return np.asarray(share * np.minimum(level, DEVIATIONS * math.sqrt(variance)))


def lasting_level(hours: Hours, limit: float, growth: float) -> float:
    """Returns the lasting reserve: a quantile of the past weeks, or of the last day two days on, plus the margin."""
    memory = 0.5 ** (np.arange(len(hours.need))[::-1, None, None] / HALF_LIFE)
    level = exceeded_by(AIM * limit, hours.values, hours.weights * memory)
    if hours.weights[-1].any():
        level = max(level, exceeded_by(limit, hours.values[-1], hours.weights[-1]) + 2 * growth)
    return max(level + float(margin(level, hours, limit)), recurring_level(hours))


def recurring_level(hours: Hours) -> float:
    """Returns the highest load that recurs at one hour on most days or weeks. A booking may cover just that hour."""
    return float(max(lower_median(hours.need, 1).max(), lower_median(in_weeks(hours.need), 2).max()))


def weekly_needs(hours: Hours) -> Floats:
    """Returns each of the next 168 hours' median need over past weeks, scaled down if the last day was quieter."""
    needs = lower_median(in_weeks(hours.need), 2)
    before = lower_median(in_weeks(hours.need)[:-1, -24:], 1) if len(hours.need) > 7 else np.zeros(24)
    usual, seen = before[np.isfinite(hours.need[-1])].sum(), np.nansum(hours.need[-1][before > 0])
    return needs * float(seen / usual) if seen < usual else needs


def weekly_levels(hours: Hours, limit: float, lasting: float) -> Floats:
    """Returns the reserve for each of the next 168 hours, which repeats weekly. It is infinite for an hour that
    has no history, or that saves too little against the `lasting` level."""
    need = in_weeks(hours.need)
    if len(hours.need) < 7:
        return np.full(need.shape[1], np.inf)
    # Each hour's highest need up to each week. An hour seen only once takes the highest need of any weekday.
    seen, most = np.isfinite(need).cumsum(axis=0), np.fmax.accumulate(need, axis=0)
    any_day = np.tile(np.fmax.reduce(most.reshape(-1, 7, 24), axis=1), 7)
    most = np.where(seen > 1, most, any_day)
    # An hour's neighbours count too, as habits shift and clocks change.
    most = np.fmax(most, np.fmax(np.roll(most, 1, axis=1), np.roll(most, -1, axis=1)))

    # Raise all hours by how far the last week, and the last day, exceeded what the earlier weeks predicted.
    lift = 0.0
    if len(need) > 1:
        excess = np.nan_to_num(hours.values[-7:].reshape(need.shape[1], -1) - most[-2, :, None])
        weights = hours.weights[-7:].reshape(excess.shape) * (seen[-2, :, None] > 0)
        quiet = weights * (most[-2, :, None] < (1 - LEAST_SAVING) * lasting)
        for counted, share in ((quiet, AIM * limit), (weights * (np.arange(len(weights)) >= 6 * 24)[:, None], limit)):
            if counted.any():
                lift = max(lift, exceeded_by(share, excess, counted))
    levels = most[-1] + lift + margin(most[-1], hours, limit) + IRREGULARITY * _variation(hours)
    return np.where((seen[-1] > 0) & (levels < (1 - LEAST_SAVING) * lasting), levels, np.inf)


def _variation(hours: Hours) -> float:
    """Returns the 80th percentile of the hours' change from a day before, or from a week before if that is less.

    Past peaks predict next week only if the load repeats itself. The 20% that is left out allows for
    holidays, and for the weekend while there is only one week. Infinite with too little to compare.
    """
    changes = (np.abs(hours.need[days:] - hours.need[:-days]) for days in (1, 7))
    known = (np.sort(change[np.isfinite(change)]) for change in changes)
    return min((float(change[len(change) * 4 // 5]) for change in known if len(change) >= 24), default=math.inf)
