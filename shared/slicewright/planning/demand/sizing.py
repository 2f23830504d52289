"""The safety factor γ_s, and the copies of a chain that keep a promise."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from slicewright.model.plan import Sizing
from slicewright.planning.demand.aggregate import Aggregate, Demand

MOST_COPIES = 10**15  # Sizing stops counting here, whether or not the promise is kept.
_PRECISION = 2e-4  # Of γ_s.
_REMEMBERED = 512

Supply = tuple[float, ...]  # What one copy gives to each of the demands.


class Size(NamedTuple):
    safety_factor: float
    copies: int
    success_probability: float


@lru_cache(maxsize=_REMEMBERED)
def size(demand: Demand, per_copy: Supply, promise: float, sizing: Sizing = "exact") -> Size:
    """`exact` gives the fewest copies that keep the promise [13, 14]; `gamma` the fewest that contain γ_s's box."""
    aggregate, supply = Aggregate(demand), np.array(per_copy)
    factor = _safety_factor(aggregate, promise)
    failure = cache(lambda copies: aggregate.failure(copies * supply))
    boxed = max(
        (
            min(amount / each, MOST_COPIES)
            for amount, each in zip(aggregate.box(factor).tolist(), per_copy, strict=True)
            if each
        ),
        default=1,
    )
    guess = max(math.ceil(boxed * (1 - 1e-14)), 1)
    least = guess if sizing == "gamma" else 1
    copies = _first(lambda copies: copies >= least and failure(copies) <= _allowed(promise), guess)
    achieved = 1 - failure(copies)
    return Size(factor, copies, max(achieved, promise) if copies < MOST_COPIES else achieved)


@lru_cache(maxsize=_REMEMBERED)
def success_probability(demand: Demand, per_copy: Supply, copies: int) -> float:
    """What `copies` achieve, understated by any numerical error."""
    return max(1 - Aggregate(demand).failure(copies * np.array(per_copy)), 0)


def _allowed(promise: float) -> float:
    """The allowance lets 0.1 pass for 1 − 0.9."""
    return (1 - promise) * (1 + 1e-13) + 1e-16


def _safety_factor(aggregate: Aggregate, promise: float) -> float:
    """The smallest γ whose box keeps the promise [24, 25]; 0 when every γ does."""
    allowed = _allowed(promise)
    if aggregate.busy <= allowed or not aggregate.std.any():
        return 0.0

    @cache
    def excess(factor: float) -> float:
        """Nearly linear in γ, and never zero, so that the search runs on to the edge of a plateau."""
        failure = aggregate.failure(aggregate.box(factor))
        distance = abs(special.ndtri(min(max(failure, 1e-30), 1 - 1e-16)) - special.ndtri(allowed)) + 1e-9
        return float(distance if failure > allowed else -distance)

    low = high = float(-special.ndtri(allowed))
    step = 1.2 * abs(excess(low)) + 0.01
    while excess(high) > 0:
        low, high, step = high, high + step, 2 * step
    while excess(low) < 0:
        if not aggregate.box(low)[aggregate.std > 0].any():
            return 0.0
        low, high, step = low - step, low, 2 * step
    root: float = optimize.brentq(excess, low, high, xtol=_PRECISION, maxiter=500)
    return math.ceil((root + _PRECISION) * 1e4) / 1e4


def _first(enough: Callable[[int], bool], guess: int) -> int:
    """The fewest copies that are `enough`, searching outwards from `guess`."""
    low, high, step = guess - 1, guess, 1
    while high < MOST_COPIES and not enough(high):
        low, high, step = high, min(high + step, MOST_COPIES), 2 * step
    while low > 0 and enough(low):
        low, high, step = max(low - step, 0), low, 2 * step
    return low + 1 + bisect_left(range(low + 1, high), True, key=enough)
