"""The facility location program in HiGHS: which hosts to open, and how much of each group of sites goes which way.

A resource may overflow at a high price, so there is always an answer, and a refusal can say by how much it misses.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack

from slicewright.arrays import Floats, Ints
from slicewright.planning.placement.deadline import Deadline, OutOfTime
from slicewright.planning.placement.lp.program import Program
from slicewright.planning.placement.sites.routing import Prices

NOISE = 1e-7
_GAP = 0.002  # Relative, in the choice of hosts.


class Columns(NamedTuple):
    """Each sends one whole group of sites one way."""

    groups: Ints
    costs: Floats
    loads: csr_array  # By resource, in ledger units.
    hosts: csr_array  # By node: whether it must be open.


class Solution(NamedTuple):
    shares: Floats  # For each column.
    overflowing: Ints  # Resources.
    duals: Floats  # For a ledger unit of each resource.
    group_prices: Floats
    opened: Floats  # For each node; 1 where opening costs nothing.

    @property
    def decided(self) -> bool:
        """Whether every host is either open or closed."""
        return bool((abs(self.opened - 0.5) > 0.5 - NOISE).all())


class Location:
    """Its variables are the columns, whether each host is open, and each overflow as a share of the limit."""

    def __init__(self, columns: Columns, limits: Floats, prices: Prices) -> None:
        self._limits, self._nodes, self._columns = limits, len(prices.opening), len(columns.groups)
        self._groups, self._money = int(columns.groups.max()) + 1, prices.closed / 1e4
        self._tight = tight = np.flatnonzero(columns.loads.sum(axis=0) > limits.clip(min=0))
        loads = columns.loads[:, tight].T.tocsr()
        self._scale = np.maximum(limits[tight], loads.max(axis=1).toarray().ravel() if len(tight) else 0)
        column, node = (columns.hosts * (prices.opening > 0) > 0).nonzero()
        self._hosts, host = np.unique(node, return_inverse=True)
        _, firsts, pair = np.unique(columns.groups[column] * self._nodes + node, True, True)

        self._program = program = Program(Deadline(math.inf))
        program.columns(columns.costs / self._money, np.full(self._columns, math.inf))
        self._switches = program.columns(prices.opening[self._hosts] / self._money, np.ones(len(self._hosts)))
        program.columns(np.full(len(tight), prices.closed / self._money), np.full(len(tight), math.inf))
        # Each group is served once, within the limits, and only by hosts that are open.
        program.rows(1, np.ones(self._groups), _ones(columns.groups, np.arange(self._columns), self._columns))
        within = [
            diags_array(1 / self._scale) @ loads,
            csr_array((len(tight), len(self._hosts))),
            -eye_array(len(tight)),
        ]
        program.rows(-math.inf, limits[tight].clip(min=0) / self._scale, hstack(within, format="csr"))
        opening = [_ones(pair, column, self._columns), -_ones(np.arange(len(firsts)), host[firsts], len(self._hosts))]
        program.rows(-math.inf, np.zeros(len(firsts)), hstack(opening, format="csr"))

    def relaxed(self) -> Solution:
        """Hosts may be partly open. The shares are usable all the same."""
        program, self._least = self._program, self._program.relax()
        duals, opened, tight = np.zeros(len(self._limits)), np.ones(self._nodes), self._tight
        duals[tight] = (-program.duals[self._groups :][: len(tight)]).clip(min=0).round(9) * self._money / self._scale
        opened[self._hosts] = program.values[self._switches]
        overflows = program.values[self._columns + len(self._hosts) :]
        overflowing = np.union1d(tight[overflows > NOISE], np.flatnonzero(self._limits < 0))
        prices = program.duals[: self._groups] * self._money
        return Solution(program.values[: self._columns], overflowing, duals, prices, opened)

    def on(self, opened: Floats) -> Solution:
        """With just these hosts open."""
        self._program.limit(self._switches, opened[self._hosts] > 0.5, opened[self._hosts] > 0.5)
        solution = self.relaxed()
        self._program.limit(self._switches, np.zeros(len(self._hosts)), np.ones(len(self._hosts)))
        return solution

    def decided(self, deadline: Deadline) -> Solution:
        """With the best hosts that are found in time. Call `relaxed` first. Raises OutOfTime."""
        gap = _GAP * self._least
        if not self._program.solve(math.inf, gap, share=0.4, whole=self._switches, deadline=deadline)[0]:
            raise OutOfTime
        opened = np.ones(self._nodes)
        opened[self._hosts] = self._program.values[self._switches]
        return self.on(opened)


def _ones(rows: Ints, columns: Ints, width: int) -> csr_array:
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=(rows.max(initial=-1) + 1, width))
