"""Estimates one resource's lasting (long-term) reserve, hourly reserves and growth from weeks of load.

Nothing is carried from one call to the next: the record of misses is replayed from the hours. So the order in which
samples arrived cannot matter, and samples that are cleared leave no trace.
"""

import math

import numpy as np

from slicewright.arrays import Floats
from slicewright.background.hours import Hours, exceeded_by, in_weeks, lower_median

AIM = 0.75  # The share of the limit that the level and the feedback aim at.
HALF_LIFE = 7  # In days: how fast an old hour loses weight in the level.
HEADROOM = 0.08  # As a share of the level, at a limit of 10%. It covers changes that the history does not show.
STRICTER = 0.55  # The headroom grows as (1 / limit) to this power.
DEVIATIONS = 12  # The headroom's bound in standard deviations, so that a constant load gets none.
GAIN = 0.06  # How far one day's misses move the margin, with the misses in multiples of the limit.
WORST_DAY = 4  # Caps a day's misses, in multiples of the limit: a single incident already raises the level.
LEAST_MARGIN, MOST_MARGIN = 0.5, 6.0
LEAST_SAVING = 0.15  # An hour gets a lower reserve only if it saves this share. Smaller savings are mostly noise.
IRREGULARITY = 1.5  # The calendar's margin, in units of how much the hours vary from day to day or week to week.
_GRID = np.linspace(0, 1, 96) ** 2  # The ranks at which past days' quantiles are approximated.


def headroom(level: Floats | float, hours: Hours, limit: float) -> Floats:
    """Returns the headroom above `level` that a margin of 1 stands for."""
    weights, values = hours.weights.ravel(), hours.values.ravel()
    offset = values - values.max()  # Keeps a constant load exactly constant.
    variance = weights @ (offset - weights @ offset / weights.sum()) ** 2 / weights.sum()
    share = min(HEADROOM * (0.1 / limit) ** STRICTER, 0.5)
    return np.asarray(np.minimum(share * level, DEVIATIONS * math.sqrt(variance)))


def lasting_level(hours: Hours, limit: float, growth: float) -> float:
    """Returns the lasting reserve: a quantile of the past weeks or of the last day, plus a margin.

    The margin is learnt by replaying how often each day's reserve was exceeded two days later.
    """
    days = len(hours.need)
    values, weights = hours.values.reshape(days, -1), hours.weights.reshape(days, -1)
    age = np.arange(days)[:, None] - np.arange(days)
    memory = np.where(age >= 0, 0.5 ** (age / HALF_LIFE), 0)

    # The weight above each level of a grid, by day, gives every past day's quantiles at once.
    falling = values.ravel().argsort()[::-1]
    falling = falling[weights.ravel()[falling] > 0]
    cuts = (_GRID * (len(falling) - 1)).astype(np.int64)
    grid, bins = values.ravel()[falling[cuts]], cuts.searchsorted(np.arange(len(falling)), side="right") - 1
    cells = falling // values.shape[1] * len(grid) + bins
    above = np.bincount(cells, weights.ravel()[falling], days * len(grid)).reshape(days, -1).cumsum(axis=1)
    pooled = memory @ above
    usual = grid[(pooled > AIM * limit * pooled[:, -1:]).argmax(axis=1)]
    recent = grid[(above > limit * above[:, -1:]).argmax(axis=1)] * (above[:, -1] > 0)
    usual[-1] = exceeded_by(AIM * limit, values, weights * memory[-1, :, None])
    recent[-1] = exceeded_by(limit, values[-1], weights[-1]) if above[-1, -1] else 0
    unit = headroom(np.maximum(usual, recent), hours, limit)
    # Steady growth takes a week to detect. Until then, use the smallest of the last three daily rises.
    rises = np.nan_to_num(np.diff(_busy_levels(hours), prepend=[np.nan] * 3))
    rise = np.maximum(np.minimum(np.minimum(rises[2:], rises[1:-1]), rises[:-2]), growth)

    def level(day: int, margin: float) -> float:
        return float(max(usual[day] + margin * unit[day], recent[day] + 2 * rise[day] + (margin - 1) * unit[day]))

    margins = [1.0, 1.0]  # At the end of each day.
    for day in range(2, days):
        misses = weights[day] @ (values[day] > level(day - 2, margins[day - 2]))
        excess = (min(misses / limit, 24 * WORST_DAY) - AIM * above[day, -1]) / 24
        margins.append(min(max(margins[-1] + GAIN * excess, LEAST_MARGIN), MOST_MARGIN))
    return max(level(-1, margins[-1]), recurring_level(hours))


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
    levels = most[-1] + lift + headroom(most[-1], hours, limit) + IRREGULARITY * _variation(hours)
    return np.where((seen[-1] > 0) & (levels < (1 - LEAST_SAVING) * lasting), levels, np.inf)


def _variation(hours: Hours) -> float:
    """Returns the 80th percentile of the hours' change from a day before, or from a week before if that is less.

    Past peaks predict next week only if the load repeats itself. The 20% that is left out allows for
    holidays, and for the weekend while there is only one week. Infinite with too little to compare.
    """
    changes = (np.abs(hours.need[days:] - hours.need[:-days]) for days in (1, 7))
    known = (np.sort(change[np.isfinite(change)]) for change in changes)
    return min((float(change[len(change) * 4 // 5]) for change in known if len(change) >= 24), default=math.inf)


def _busy_levels(hours: Hours) -> Floats:
    """Returns the 80th percentile of each day's hourly needs, or NaN for a day that is mostly missing."""
    count = np.isfinite(hours.need).sum(axis=1)
    return np.where(count >= 12, np.sort(hours.need, axis=1)[np.arange(len(count)), count * 4 // 5], np.nan)


def steady_growth(hours: Hours) -> float:
    """The daily rise of the busy hours' load, or 0 unless it is steady. A single step or a weekly swing is not."""
    busy = _busy_levels(hours)[-21:]
    daily, weekly = busy[1:] - busy[:-1], (busy[7:] - busy[:-7]) / 7
    daily, weekly = daily[np.isfinite(daily)], weekly[np.isfinite(weekly)]
    rises = weekly if len(weekly) >= 4 else daily
    if len(daily) < 5 or np.mean(rises > 0) < 0.85 or rises.mean() < 3 * rises.std() / math.sqrt(len(rises)):
        return 0.0
    growth = float(np.median(rises[-7:]))
    return growth if growth > 0 and np.median(daily) > growth / 3 else 0.0
