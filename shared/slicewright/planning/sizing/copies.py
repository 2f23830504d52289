"""The safety factor γ_s, and the copies of a chain that keep a promise."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from slicewright.arrays import Floats
from slicewright.model.plan import Sizing
from slicewright.planning.sizing.demand import Aggregate, Demand

MOST_COPIES = 10**15  # Sizing stops counting here, whether or not the promise is kept.
_STEPS = 5000  # γ_s is rounded up to a multiple of 1 / _STEPS.
_LARGEST_FACTOR = 10**8  # Chebyshev's inequality keeps γ_s below this.
_REMEMBERED = 512
_SECANTS = 10  # Secant steps. A smooth function is solved by then; any other goes on by doubling and bisection.
_LEAP = 16  # The longest secant step, in strides.

CopySupply = tuple[float, ...]  # What one copy gives to each of the demands.


class Size(NamedTuple):
    safety_factor: float
    copies: int
    success_probability: float


@lru_cache(maxsize=_REMEMBERED)
def size(demand: Demand, per_copy: CopySupply, promise: float, sizing: Sizing = "exact") -> Size:
    """`exact` gives the fewest copies that keep the promise [13, 14]; `gamma` the fewest that contain γ_s's box."""
    aggregate, supply = Aggregate(demand), np.array(per_copy)
    factor = safety_factor(aggregate, promise)
    failure = cache(lambda copies: aggregate.failure(copies * supply))
    boxed = max(math.ceil(_in_copies(aggregate.box(factor), supply) * (1 - 1e-14)), 1)
    stride = max(_in_copies(aggregate.std, supply), 1)
    lowest = boxed if sizing == "gamma" else 1
    copies = least(lambda copies: _lack(failure(copies), promise), boxed, stride, lowest, MOST_COPIES)
    achieved = 1 - failure(copies)
    return Size(factor, copies, max(achieved, promise) if copies < MOST_COPIES else achieved)


@lru_cache(maxsize=_REMEMBERED)
def success_probability(demand: Demand, per_copy: CopySupply, copies: int) -> float:
    """Returns the probability that `copies` meet the demand. Numerical error can only lower it."""
    return max(1 - Aggregate(demand).failure(copies * np.array(per_copy)), 0)


def _allowed(promise: float) -> float:
    """Returns the allowed failure probability, with a tolerance so that 0.1 passes for 1 − 0.9."""
    return (1 - promise) * (1 + 1e-13) + 1e-16


def _lack(failure: float, promise: float) -> float:
    """Returns how far `failure` exceeds what is allowed, in standard deviations: nearly linear in the supply."""
    allowed = _allowed(promise)
    probits = special.ndtri(np.clip([failure, allowed], 1e-30, 1 - 1e-16))
    distance = abs(float(probits[0] - probits[1])) + 1e-12
    return distance if failure > allowed else -distance


def _in_copies(amounts: Floats, supply: Floats) -> float:
    """The copies that it takes to supply every one of `amounts`."""
    pairs = zip(amounts.tolist(), supply.tolist(), strict=True)
    return float(min(max((amount / each for amount, each in pairs if each), default=0), MOST_COPIES))


def safety_factor(aggregate: Aggregate, promise: float) -> float:
    """The smallest γ whose box keeps the promise [24, 25]; 0 when every γ does."""
    varying = aggregate.std > 0
    if aggregate.busy <= _allowed(promise) or not varying.any():
        return 0.0
    # At this γ the box has shrunk to nothing.
    empty = -math.ceil(min(float((aggregate.mean[varying] / aggregate.std[varying]).max()), _LARGEST_FACTOR) * _STEPS)
    steps = least(
        lambda steps: _lack(aggregate.failure(aggregate.box(steps / _STEPS)), promise),
        round(max(float(special.ndtri(promise)), -10) * _STEPS),
        _STEPS,
        empty,
        _LARGEST_FACTOR * _STEPS,
    )
    return steps / _STEPS if steps > empty else 0.0


def least(lack: Callable[[int], float], guess: int, stride: float, lowest: int, highest: int) -> int:
    """The least number in [lowest, highest] whose `lack` is not positive, or else `highest`.

    `lack` must never rise. The search is quickest when it is straight, and falls by about 1 in each `stride`.
    """
    low, high = lowest - 1, highest
    probe, probes = guess, list[tuple[int, float]]()
    while high - low > 1:
        probe = min(max(probe, low + 1), high - 1)
        value = lack(probe)
        low, high = (probe, high) if value > 0 else (low, probe)
        slope = (value - probes[-1][1]) / (probe - probes[-1][0]) if probes else -1 / stride
        probes.append((probe, value))
        if slope < 0 and len(probes) <= _SECANTS:
            aim = probe + math.ceil(min(max(-value / slope, -_LEAP * stride), _LEAP * stride))
            if low <= aim <= high:
                probe = aim
                continue
        step = min(math.ceil(stride), (high - low) // 2)
        probe, stride = probe + (step if value > 0 else -step), 2 * stride
    return high
