"""From a history of concurrent users to a request's `users` or `sites`, with room for drift between days. Pure.

The distribution does not depend on the promise: each of its quantiles has its own allowance. So it stays right when
the request's promise changes, as in a counter-offer.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Floats
from slicewright.model import limits
from slicewright.model.clock import DAY_SECONDS
from slicewright.model.users import FixedUsers, PmfUsers
from slicewright_producer.site_correlation import History, covering, measure

HEADROOM = 0.1  # A share of the level, for changes that no history shows.
DRIFT = 1.5  # In standard deviations of the days' own levels.
_DEVIATIONS = 12  # The headroom's bound in standard deviations of the samples, so that a constant count gets none.
_MAD_TO_STD = 1.4826
_PARTS = 4  # They stand in for days in a history that has under two.
_EVIDENCE = 3  # With no miss in n samples, the rate of misses is below 3 / n at 95% confidence.
_TAIL = 0.03  # The sites' total is covered in this busiest share of the time: a shared link's risk at a promise of 90%.
_LARGEST = 1e15  # Far above what a request takes, and safe to square.

# The shares of time that the fitted counts may be exceeded. Decimal, so that the probabilities add up exactly.
# A site's radio is sized for a little under half of the risk, so 0.4% follows closely on 0.5%.
_SHARES = (
    *(Decimal(share) / 100 for share in (90, 80, 70, 60, 50, 40, 30, 20, 15)),
    *(Decimal(share) / 10**power for power in range(3, 9) for share in (100, 70, 50, 40, 30, 20, 15)),
    Decimal(0),
)


class UnfitError(ValueError):
    """No `users` can stand for this history."""


class Check(NamedTuple):
    """A fit of the history's first half, tested on the second. `held` is None if there are too few samples to tell."""

    samples: int
    level: int
    hindsight_level: int
    exceed_rate: float
    held: bool | None


class Fit(NamedTuple):
    """`level` is the count that `users` stays within as often as promised, and `observed_level` the history's."""

    users: FixedUsers | PmfUsers
    samples: int
    days: float
    observed_level: int
    level: int
    supported: bool
    check: Check | None
    warnings: list[str]


class Joint(NamedTuple):
    """`correlation` is the `measured` one, raised as far as the busiest times of all the sites together need."""

    correlation: float
    measured: float | None
    warnings: list[str]


def fit_users(times: Floats, values: Floats, promise: float) -> Fit:
    """`times` are rising seconds. Negative values count as missing. Raises UnfitError."""
    times, values = _usable(times, values)
    if not len(values):
        raise UnfitError("all its values are negative")
    allowed = 1 - Decimal(str(promise))
    counts = _counts(times, values)
    if (level := _level(counts, allowed)) > limits.USERS:
        raise UnfitError(f"it needs more than the {limits.USERS:,} users that a request takes; count them in thousands")
    check = _check(times, values, allowed)
    needed = math.ceil(_EVIDENCE / allowed)
    lacks = []
    if len(values) < needed:
        lacks.append(
            f"the history is too short to support a promise of {percent(promise)}: "
            f"that takes at least {needed:,} samples, and it has {len(values):,}"
        )
    if len(_days(times, values)) < 2:
        lacks.append("the history has under two days, so it cannot show drift between days; record a week or more")
    warnings = [*lacks, *_doubts(times, values, counts, check)]
    days = float(times[-1] - times[0]) / DAY_SECONDS
    return Fit(_users(counts), len(values), days, _observed(values, allowed), level, not lacks, check, warnings)


def fit_correlation(sites: Sequence[tuple[Floats, Floats, Fit]]) -> Joint:
    """For `sites.correlation`, from each site's times, values and fit. Constant sites have no bearing on it."""
    varying = [(_usable(times, values), fit.users) for times, values, fit in sites if isinstance(fit.users, PmfUsers)]
    varying = [(history, users) for history, users in varying if np.ptp(history.values)]
    if len(varying) < 2:
        lack = "fewer than two sites vary, so no correlation can be measured; all are taken to peak together"
        return Joint(1.0, None, [lack] if len(sites) > 1 else [])
    measured, unknown, total = measure([history for history, _ in varying])
    correlation, warnings = measured, []
    if unknown:
        warnings.append(
            f"{math.ceil(100 * unknown)}% of the pairs of sites have too few times in common, and are taken to peak "
            "together; export all the series for the same days and at the same times"
        )
    shares = np.array(_SHARES, dtype=np.float64)
    if len(tail := shares[(shares <= _TAIL) & (shares * len(total) >= _EVIDENCE)]):
        # First without the allowance, which is for drift. Two standard errors keep mere chance from raising it.
        recorded = [np.unique(history.values, return_counts=True) for history, _ in varying]
        correlation = covering(recorded, measured, tail, _exceeded_by(tail + 2 * np.sqrt(tail / len(total)), total))
        fitted = [(users.counts, users.probabilities) for _, users in varying]
        correlation = covering(fitted, correlation, tail, _exceeded_by(tail, total))
    return Joint(correlation, None if unknown == 1 else measured, warnings)


def percent(probability: float) -> str:
    """With all its nines."""
    return f"{probability * 100:.13g}%"


def _usable(times: Floats, values: Floats) -> History:
    return History(times[values >= 0], values[values >= 0].clip(max=_LARGEST))


def _counts(times: Floats, values: Floats) -> list[int]:
    """The count for each of `_SHARES`: the history's, with headroom and the drift of that level between days."""
    shares = np.array(_SHARES, dtype=np.float64)
    if len(days := _days(times, values)) < 2:
        days = np.array_split(values, min(_PARTS, len(values)))
    daily = np.array([_exceeded_by(shares, day) for day in days])
    # A median, as one day's incident has raised the history's level already.
    drift = _MAD_TO_STD * np.median(np.abs(daily - np.median(daily, axis=0)), axis=0)
    seen = _exceeded_by(shares, values)
    raised = seen + np.minimum(HEADROOM * seen, _DEVIATIONS * values.std()) + DRIFT * drift
    # Rounding the allowance up would add a third to three users.
    return [int(count) for count in np.maximum.accumulate(np.maximum(raised.round(), np.ceil(seen)))]


def _days(times: Floats, values: Floats) -> list[Floats]:
    """Spans of 24 hours back from the last sample, but for those that are mostly missing."""
    days = np.split(values, np.flatnonzero(np.diff((times[-1] - times) // DAY_SECONDS)) + 1)
    usual = np.median([len(day) for day in days])
    whole = len(times) > 1 and times[-1] - times[0] + np.median(np.diff(times)) >= 2 * DAY_SECONDS
    return [day for day in days if 2 * len(day) >= usual] if whole else []


def _exceeded_by(shares: Floats, values: Floats) -> Floats:
    """The least values that at most these shares of the samples exceed."""
    above = (shares * len(values) + 1e-9).astype(np.intp).clip(max=len(values) - 1)
    levels: Floats = np.sort(values)[::-1][above]
    return levels


def _observed(values: Floats, allowed: Decimal) -> int:
    return math.ceil(float(_exceeded_by(np.array([float(allowed)]), values)[0]))


def _level(counts: list[int], allowed: Decimal) -> int:
    return next(count for count, share in zip(counts, _SHARES, strict=True) if share <= allowed)


def _users(counts: list[int]) -> FixedUsers | PmfUsers:
    """The distribution of these counts. Values between two are rounded up, which can only overstate demand."""
    mass = defaultdict[int, Decimal](Decimal)
    for count, (before, share) in zip(counts, pairwise((Decimal(1), *_SHARES)), strict=True):
        mass[min(count, limits.USERS)] += before - share
    if len(mass) == 1:
        return FixedUsers(count=next(iter(mass)))
    return PmfUsers(counts=tuple(mass), probabilities=tuple(map(float, mass.values())))


def _check(times: Floats, values: Floats, allowed: Decimal) -> Check | None:
    if not (half := len(values) // 2):
        return None
    level, later = _level(_counts(times[:half], values[:half]), allowed), values[half:]
    misses = int((later > level).sum())
    held = misses <= allowed * len(later)
    verdict = None if held and allowed * len(later) < 1 else held
    return Check(len(later), level, _observed(later, allowed), misses / len(later), verdict)


def _doubts(times: Floats, values: Floats, counts: list[int], check: Check | None) -> list[str]:
    doubts = []
    if check and check.held is False:
        doubts.append(
            f"a fit of the first half did not hold: the second needed {check.hindsight_level:,} users, "
            f"not {check.level:,}. `users` is fitted on both halves, but another such change may break it"
        )
    steps = np.diff(times)
    if len(steps) and 2 * len(steps) * np.median(steps) < steps.sum():
        doubts.append("gaps take up most of the history; they count as unknown, not as zero users")
    if not values.any():
        doubts.append("the history has no user at all")
    elif values.mean() < 10 and (values % 1).any():
        doubts.append("the values are small fractions, and were rounded up; are they counts of users?")
    if counts[-1] > limits.USERS:
        doubts.append(f"the rarest peaks were cut to {limits.USERS:,} users; fit again for a higher promise")
    return doubts
