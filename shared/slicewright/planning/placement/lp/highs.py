"""Runs the HiGHS solver and interprets its status, for all of planning."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np

from slicewright.arrays import Floats

# A fork after a threaded solve hangs the child. The tolerance is tight so that rounded answers pass the integer check.
OPTIONS = {"threads": 1, "mip_feasibility_tolerance": 1e-8, "mip_abs_gap": 1e-7}

_LARGEST_WEIGHT = 10**5
_ERROR = highspy.HighsStatus.kError
_INFEASIBLE = (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible)
_STOPPED = (
    highspy.HighsModelStatus.kTimeLimit,
    highspy.HighsModelStatus.kSolutionLimit,
    highspy.HighsModelStatus.kInterrupt,
)


class SolverError(Exception):
    """HiGHS refused part of a model or failed to solve it, which says nothing about the problem."""


class SolverRun(NamedTuple):
    """The result of a run. Read results only through this: after an error, HiGHS may still hold an earlier one."""

    highs: highspy.Highs
    optimal: bool = False
    infeasible: bool = False
    stopped: bool = False  # By a limit.

    @property
    def failed(self) -> bool:
        return not (self.optimal or self.infeasible or self.stopped)

    def integers(self) -> Floats | None:
        """A MILP's best solution, if it has one."""
        if not (self.optimal or self.stopped):
            return None
        if self.highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        return np.round(np.array(self.highs.getSolution().col_value))

    def bound(self) -> float:
        """Returns the MILP's proved lower bound: infinity if it is infeasible, minus infinity if nothing is proved."""
        if self.infeasible:
            return math.inf
        bound = -math.inf if self.failed else float(self.highs.getInfo().mip_dual_bound)
        return bound if math.isfinite(bound) else -math.inf


def run(highs: highspy.Highs) -> SolverRun:
    """Solves a model whose objective is bounded below."""
    if highs.run() == _ERROR:
        # HiGHS refuses to run on one thread where the caller's own code has already run it on several.
        highspy.Highs.resetGlobalScheduler(True)
        if highs.run() == _ERROR:
            return SolverRun(highs)
    status = highs.getModelStatus()
    return SolverRun(highs, status == highspy.HighsModelStatus.kOptimal, status in _INFEASIBLE, status in _STOPPED)


def require_accepted(status: highspy.HighsStatus) -> None:
    """Raises if HiGHS refused a change to the model, since it would then solve a different problem."""
    if status == _ERROR:
        raise SolverError


def whole_row(sizes: Sequence[int], room: int) -> tuple[list[float], float]:
    """Scales `sizes · x ≤ room`, for integer x, to small numbers. They stay integers if possible, to stay exact."""
    divisor = math.gcd(*sizes)
    scale = max(max(sizes) // divisor / _LARGEST_WEIGHT, 1)
    return [size // divisor / scale for size in sizes], room // divisor / scale
