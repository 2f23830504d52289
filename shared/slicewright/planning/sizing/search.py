"""Finds the least integer that is sufficient, with few calls of a slow test."""

import math
from collections.abc import Callable

_SECANTS = 10  # Secant steps. A smooth function is solved by then; any other goes on by doubling and bisection.
_LEAP = 16  # The longest secant step, in strides.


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
