"""A linear program in HiGHS that grows by rows and columns, and can be solved in integers."""

import math
from collections.abc import Mapping, Sequence

import highspy
import numpy as np
from numpy.typing import ArrayLike

from slicewright.planning.arrays import Floats
from slicewright.planning.placement.deadline import Deadline, OutOfTime
from slicewright.planning.placement.highs import OPTIONS, proved_bound

Entries = Mapping[int, float]

# These cost more than they save on programs of this size.
_LEAN = {"output_flag": False, "presolve": "off", "mip_detect_symmetry": False, "mip_allow_restart": False}


class Program:
    """Minimises over variables that are never negative."""

    def __init__(self, deadline: Deadline) -> None:
        self._deadline, self._highs = deadline, highspy.Highs()
        for name, value in (OPTIONS | _LEAN | {"mip_heuristic_run_feasibility_jump": False}).items():
            self._highs.setOptionValue(name, value)
        self.costs: list[float] = []
        self._rows = 0
        self.values: Floats = np.zeros(0)
        self.duals: Floats = np.zeros(0)

    def row(self, low: float, high: float, entries: Entries | None = None) -> int:
        entries = entries or {}
        self._highs.addRow(low, high, len(entries), np.int32(list(entries)), np.float64(list(entries.values())))
        self._rows += 1
        return self._rows - 1

    def column(self, cost: float, most: float, entries: Entries | None = None) -> int:
        entries = entries or {}
        self._highs.addCol(cost, 0, most, len(entries), np.int32(list(entries)), np.float64(list(entries.values())))
        self.costs.append(cost)
        return len(self.costs) - 1

    def limit(self, columns: ArrayLike, least: ArrayLike, most: ArrayLike) -> None:
        positions = np.atleast_1d(columns).astype(np.int32)
        low, high = (np.atleast_1d(limits).astype(np.float64) for limits in (least, most))
        self._highs.changeColsBounds(len(positions), positions, low, high)

    def relax(self, costs: Sequence[float] | None = None) -> float:
        """The least value in real numbers, of other `costs` if given; infinite if there is no solution."""
        highs = self._highs
        highs.changeColsCost(len(self.costs), np.arange(len(self.costs), dtype=np.int32), np.array(costs or self.costs))
        self._deadline.check()
        highs.setOptionValue("time_limit", highs.getRunTime() + self._deadline.left)  # It counts all runs together.
        highs.run()
        if proved_bound(highs) == math.inf:
            return math.inf
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise OutOfTime
        solution = highs.getSolution()
        self.values, self.duals = np.array(solution.col_value), np.array(solution.row_dual)
        return float(highs.getObjectiveValue())

    def solve(self, nodes: int, gap: float = 0, start: Floats | None = None) -> tuple[bool, float]:
        """Whether `values` now holds a solution in integers, and the bound proved within `nodes` branches."""
        self._deadline.check()
        model = self._highs.getLp()
        model.integrality_ = [highspy.HighsVarType.kInteger] * len(self.costs)
        highs = highspy.Highs()
        highs.passOptions(self._highs.getOptions())
        limits = {
            "time_limit": self._deadline.left,
            "mip_max_nodes": nodes,
            "mip_rel_gap": float(gap),
            "presolve": "on",
        }
        for name, value in limits.items():
            highs.setOptionValue(name, value)
        highs.passModel(model)
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        highs.run()
        solved = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        if solved:
            self.values = np.round(highs.getSolution().col_value)
        return solved, proved_bound(highs)
