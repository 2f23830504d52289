"""How both engines talk to HiGHS."""

import math
from collections.abc import Sequence

import highspy

# A fork after a threaded solve hangs the child. The tolerance is tight so that rounded answers pass the integer check.
OPTIONS = {"threads": 1, "mip_feasibility_tolerance": 1e-8, "mip_abs_gap": 1e-7}

_LARGEST_WEIGHT = 10**5
_INFEASIBLE = (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible)
_STOPPED = (
    highspy.HighsModelStatus.kOptimal,
    highspy.HighsModelStatus.kTimeLimit,
    highspy.HighsModelStatus.kSolutionLimit,
    highspy.HighsModelStatus.kInterrupt,
)


def proved_bound(highs: highspy.Highs) -> float:
    """What a finished MILP run proved about the minimum: infinity if infeasible, minus infinity if nothing."""
    status = highs.getModelStatus()
    if status in _INFEASIBLE:
        return math.inf
    bound = float(highs.getInfo().mip_dual_bound)
    return bound if status in _STOPPED and math.isfinite(bound) else -math.inf


def whole_row(sizes: Sequence[int], room: int) -> tuple[list[float], float]:
    """`sizes · x ≤ room` for integer x, in small numbers: whole ones if possible, which no tolerance can blur."""
    divisor = math.gcd(*sizes)
    scale = max(max(sizes) // divisor / _LARGEST_WEIGHT, 1)
    return [size // divisor / scale for size in sizes], room // divisor / scale
