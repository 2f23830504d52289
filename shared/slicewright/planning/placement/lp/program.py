"""A linear program in HiGHS that grows by rows and columns, and can be solved in integers."""

import math
from collections.abc import Mapping, Sequence

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from slicewright.arrays import Floats, Ints, Mask
from slicewright.planning.placement.deadline import Deadline, OutOfTime
from slicewright.planning.placement.lp.highs import OPTIONS, SolverError, require_accepted, run
from slicewright.planning.placement.tuning import TUNING

Entries = Mapping[int, float]

# These cost more than they save on programs of this size.
_LEAN = {
    "output_flag": False,
    "presolve": "off",
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
}
# Devex pricing and no scaling need no fresh start when rows are added, which takes a third off the time.
_LARGE = {"simplex_dual_edge_weight_strategy": 1, "simplex_scale_strategy": 0}


class Program:
    """Minimises over variables that are never negative."""

    def __init__(self, deadline: Deadline, *, large: bool = False) -> None:
        self._deadline, self._highs = deadline, highspy.Highs()
        for name, value in (OPTIONS | _LEAN | (_LARGE if large else {})).items():
            self._highs.setOptionValue(name, value)
        self.costs: list[float] = []
        self.values: Floats = np.zeros(0)
        self._other_costs = False  # Whether HiGHS holds costs other than these.
        self.iterations = 0  # Of the last run.

    def row(self, low: float, high: float, entries: Entries) -> int:
        require_accepted(self._highs.addRow(low, high, len(entries), *_arrays(entries)))
        return int(self._highs.getNumRow()) - 1

    def rows(self, low: float, high: Floats, matrix: csr_array) -> None:
        lows = np.full(len(high), float(low))
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        require_accepted(self._highs.addRows(len(high), lows, high, *entries))

    def column(self, cost: float, most: float, entries: Entries | None = None) -> int:
        require_accepted(self._highs.addCol(cost, 0, most, len(entries or {}), *_arrays(entries or {})))
        self.costs.append(cost)
        return len(self.costs) - 1

    def columns(self, costs: Floats, most: Floats) -> Ints:
        none = np.zeros(0, dtype=np.int32)
        require_accepted(self._highs.addCols(len(costs), costs, np.zeros(len(costs)), most, 0, none, none, np.zeros(0)))
        self.costs += costs.tolist()
        return np.arange(len(self.costs) - len(costs), len(self.costs))

    def limit(self, columns: ArrayLike, least: ArrayLike, most: ArrayLike) -> None:
        positions = np.atleast_1d(columns).astype(np.int32)
        low, high = (np.atleast_1d(limits).astype(np.float64) for limits in (least, most))
        require_accepted(self._highs.changeColsBounds(len(positions), positions, low, high))

    def relax(self, costs: Sequence[float] | None = None) -> float:
        """Solves the LP, with other `costs` if given. Returns the minimum, which is infinite if it is infeasible."""
        highs = self._highs
        if costs or self._other_costs:
            columns, self._other_costs = np.arange(len(self.costs), dtype=np.int32), bool(costs)
            require_accepted(highs.changeColsCost(len(columns), columns, np.array(costs or self.costs)))
        self._deadline.check()
        highs.setOptionValue("time_limit", highs.getRunTime() + self._deadline.left)  # It counts all runs together.
        result = run(highs)
        self.iterations = highs.getInfoValue("simplex_iteration_count")[1]
        if result.infeasible:
            return math.inf
        if not result.optimal:
            raise SolverError if result.failed else OutOfTime
        self._solution = highs.getSolution()
        self.values = _floats(self._solution.col_value)
        return float(highs.getObjectiveValue())

    @property
    def duals(self) -> Floats:
        return _floats(self._solution.row_dual)

    def reduced_costs(self) -> Floats:
        return _floats(self._solution.col_dual)

    def drop_idle_rows(self, limits: Floats) -> Mask:
        """Deletes those of the last rows that are slack in the last solution. `limits` has their upper limits."""
        first = self.height - len(limits)
        idle = _floats(self._solution.row_value[first:]) < limits - 1e-6
        rows = (first + np.flatnonzero(idle)).astype(np.int32)
        require_accepted(self._highs.deleteRows(len(rows), rows))
        return idle

    @property
    def height(self) -> int:
        return int(self._highs.getNumRow())

    def solve(
        self, below: float, gap: float, *, share: float, whole: Ints | None = None, deadline: Deadline | None = None
    ) -> tuple[bool, float]:
        """Solves in integers, in `share` of the time left. Returns whether `values` has a solution, and a bound.

        It seeks only values `below` the given one, and stops within an absolute `gap`. Given `whole`, only those
        columns need be integers. Otherwise all are, and the search is short.
        """
        (deadline := deadline or self._deadline).check()
        model, integers = self._highs.getLp(), np.zeros(len(self.costs), dtype=np.int64)
        integers[slice(None) if whole is None else whole] = 1
        model.integrality_ = list(map(highspy.HighsVarType, integers.tolist()))
        model.col_cost_ = np.array(self.costs)
        highs = highspy.Highs()
        highs.passOptions(self._highs.getOptions())
        limits = {"time_limit": deadline.left * share, "presolve": "on"}
        limits |= {"mip_max_nodes": TUNING.assignment_branches} if whole is None else {}
        for name, value in (limits | {"mip_rel_gap": 0.0, "mip_abs_gap": gap, "objective_bound": below}).items():
            highs.setOptionValue(name, value)
        require_accepted(highs.passModel(model))
        result = run(highs)
        self.iterations = highs.getInfoValue("simplex_iteration_count")[1]
        if (values := result.integers()) is not None:
            self.values = values
        return values is not None, min(result.bound(), below)


def _arrays(entries: Entries) -> tuple[NDArray[np.int32], Floats]:
    return np.fromiter(entries, np.int32, len(entries)), np.fromiter(entries.values(), np.float64, len(entries))


def _floats(values: list[float]) -> Floats:
    return np.fromiter(values, np.float64, len(values))
