"""Branch and cut on the LP relaxation. This search respects link capacity, on any number of hosts."""

import heapq
import math
from itertools import count
from typing import NamedTuple, Self

import numpy as np

from slicewright.arrays import Floats, Mask
from slicewright.planning.placement.auto.bounds.cuts import broken_cuts
from slicewright.planning.placement.auto.bounds.relaxation import Relaxation
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.auto.search.assignment import assign
from slicewright.planning.placement.auto.search.partial_embedding import routed
from slicewright.planning.placement.tuning import TUNING

_NOISE = 1e-7  # Of the solver, relative to its optimum.
WHOLE = 1e-6  # How near a whole number a value must be to count as one.


class Branch(NamedTuple):
    """A node of the search tree: lower and upper limits on the integer columns, and a lower bound on cost."""

    bound: float
    low: Floats
    high: Floats

    def within(self, column: int, low: float = 0, high: float = math.inf) -> Self:
        lows, highs = self.low.copy(), self.high.copy()
        lows[column], highs[column] = max(lows[column], low), min(highs[column], high)
        return self._replace(low=lows, high=highs)

    def raised(self, bound: float) -> Self:
        return self._replace(bound=max(self.bound, bound))


def halves(relaxation: Relaxation, branch: Branch, values: Floats, *, more_hosts: bool = False) -> list[Branch]:
    """Splits a branch in two on a fractional value, with the more promising half first.

    It branches on the number of hosts, then on the node that holds the most of some function, and on instances last.
    With `more_hosts` the larger number comes first, which is dearer but likelier to fit.
    """
    count, apart = relaxation.host_count, np.abs(values - values.round())
    if apart[: count + 1].max() <= WHOLE:
        column = int(apart.argmax())
    elif apart[count] > TUNING.unsettled_count:
        column = count
    else:
        held = np.append(values, 0)[relaxation.instances[:, relaxation.nodes]] / relaxation.hosts.counts[:, None]
        column = int(np.where(apart[:count] > WHOLE / count, held.max(axis=0), -1).argmax())
    value = values[column]
    down, up = branch.within(column, high=math.floor(value)), branch.within(column, low=math.ceil(value))
    return [up, down] if column < count + more_hosts or value % 1 > 0.5 else [down, up]


def other_hosts(relaxation: Relaxation, branch: Branch, values: Floats) -> list[Branch]:
    """Returns sub-branches that exclude one solution's set of hosts: each lacks one host, and the last adds more."""
    count, children = relaxation.host_count, []
    for column in np.flatnonzero(values[:count].round() > branch.low[:count]).tolist():
        children.append(branch.within(column, high=0))
        branch = branch.within(column, low=1)
    return [*children, branch.within(count, low=round(values[count]) + 1)]


class BranchAndCut:
    """Takes the branch with the lowest bound, and dives into it while it is likely to yield an embedding."""

    def __init__(self, relaxation: Relaxation, best: Incumbent, sizes: Floats) -> None:
        """Entry k of `sizes` is a lower bound on the cost of embeddings on exactly k + 1 hosts."""
        self._hosts, self._best, self._sizes = relaxation.hosts, best, sizes
        self._closed = math.inf  # The least bound of the branches that are done with.
        self._tried: dict[bytes, float] = {}  # By a set of hosts: the bound that `assign` gave.
        self._used: Mask = np.zeros(len(self._hosts.fixed), dtype=np.bool_)  # By any solution so far.
        self._numbers = count()
        self._start(relaxation, float(sizes.min()))

    def _start(self, relaxation: Relaxation, bound: float) -> None:
        self._best.effort += 3 + len(relaxation.program.costs) / 1000
        self.relaxation = relaxation
        self._held = root = Branch(bound, np.zeros(len(relaxation.most)), relaxation.most)  # The LP's limits.
        if len(live := np.flatnonzero(self._sizes < self._best.cutoff)):
            self._close(np.delete(self._sizes, slice(live[0], live[-1] + 1)).min(initial=math.inf))
            root = root.within(relaxation.host_count, live[0] + 1, live[-1] + 1)
        self._waiting = [(bound, 0, root)]  # A heap, in which the latest of equal branches comes first.
        self._current: Branch | None = None
        self._by_host = np.zeros(len(relaxation.nodes))  # A bound on the embeddings that use each node.
        self._visits = 0

    @property
    def bound(self) -> float:
        waiting = self._waiting[0][0] if self._waiting else math.inf
        return min(self._closed, waiting, self._current.bound if self._current else math.inf)

    def advance(self) -> bool:
        """Visits one branch. Returns False if none is left."""
        best = self._best
        if not self._current and not (self._waiting and self._waiting[0][0] < best.cutoff):
            return False
        self._drop_dear_hosts()
        self._current = self._current or heapq.heappop(self._waiting)[2]
        children = self._visit(self._current)
        self._current = children.pop(0) if children and self._worth_following(children[0]) else None
        for child in children:
            heapq.heappush(self._waiting, (child.bound, -next(self._numbers), child))
        return True

    def search_nearby(self) -> None:
        """Looks for a good embedding near the nodes used so far, where the LP is small. It raises no bound."""
        best, network, relaxation = self._best, self._hosts.problem.network, self.relaxation
        region = self._used.copy()
        region[best.hosts] = True
        region[network.arc_target[region[network.arc_source]]] = True
        nodes = relaxation.nodes[region[relaxation.nodes] & (self._by_host < best.cutoff)]
        if self.bound < best.cutoff and len(nodes) and region.mean() < TUNING.nearby_share:
            search = BranchAndCut(relaxation.restricted(nodes, region), best, self._sizes)
            search._tried, stop = self._tried, best.effort + TUNING.nearby_effort
            while best.effort < stop and search.advance():
                pass

    def _worth_following(self, child: Branch) -> bool:
        least = self._waiting[0][0] if self._waiting else child.bound
        return not self._best.embedding or child.bound <= least + TUNING.dive_depth * (self._best.cutoff - least)

    def _dear_hosts(self) -> Mask | None:
        """Marks the nodes that no better embedding can use. None unless dropping them is worth rebuilding the LP."""
        dear = self._by_host >= self._best.cutoff
        return dear if len(dear) > TUNING.few_hosts and TUNING.dear_share < dear.mean() < 1 else None

    def _drop_dear_hosts(self) -> None:
        if self._visits < TUNING.restart_visits and (dear := self._dear_hosts()) is not None:
            bound, smaller = self.bound, self.relaxation.restricted(self.relaxation.nodes[~dear])
            self._close(self._by_host[dear].min())
            self._start(smaller, bound)

    def _close(self, bound: float) -> None:
        self._closed = min(self._closed, float(bound))

    def _visit(self, branch: Branch) -> list[Branch]:
        """Solves a branch's LP, and returns the sub-branches that remain to be searched."""
        relaxation, best, size = self.relaxation, self._best, len(branch.low)
        if (branch.low > branch.high).any():
            return []
        fewest, most = int(branch.low[relaxation.host_count]), int(branch.high[relaxation.host_count])
        branch = branch.raised(float(self._sizes[max(fewest - 1, 0) : most].min(initial=math.inf)))
        value = self._tighten(branch) if branch.bound < best.cutoff else branch.bound
        if (branch := branch.raised(value)).bound >= best.cutoff:
            self._close(branch.bound)
            return []
        values, reduced = relaxation.program.values[:size], np.abs(relaxation.program.reduced_costs()[:size])
        if self._visits % TUNING.cut_lifetime == 0:
            relaxation.drop_idle_cuts()
        self._visits += 1
        # Moving a column off its limit costs at least its reduced cost.
        fixed = (value + reduced >= best.cutoff) & (branch.low < branch.high) & (reduced > WHOLE)
        self._close(value + reduced[fixed].min(initial=math.inf))
        whole = values.round()
        branch = Branch(branch.bound, np.where(fixed, whole, branch.low), np.where(fixed, whole, branch.high))
        if np.abs(values - whole)[: relaxation.host_count + 1].max() > WHOLE:
            unlucky = not best.embedding and self._visits > TUNING.frugal_visits
            return halves(relaxation, branch, values, more_hosts=unlucky)
        return self._try_hosts(branch, values)

    def _tighten(self, branch: Branch) -> float:
        """Returns the branch's LP optimum, after some rounds of cuts."""
        relaxation, best = self.relaxation, self._best
        changed = np.flatnonzero((branch.low != self._held.low) | (branch.high != self._held.high))
        relaxation.program.limit(changed, branch.low[changed], branch.high[changed])
        self._held = branch
        values = [self._solve(branch)]
        for _ in range(TUNING.cut_rounds if self._visits else TUNING.first_cut_rounds):
            stalled = len(values) > 2 and values[-1] - values[-3] < TUNING.stalled_cuts * values[-1]
            if values[-1] >= best.cutoff or stalled or (not self._visits and self._dear_hosts() is not None):
                break
            if not (cuts := broken_cuts(relaxation)):
                break
            best.spend(0.4 + len(cuts) / 10)
            relaxation.add(cuts)
            values.append(self._solve(branch))
        return values[-1]

    def _solve(self, branch: Branch) -> float:
        relaxation, program = self.relaxation, self.relaxation.program
        value = program.relax() * (1 - _NOISE) + relaxation.unrouted
        self._current = branch.raised(value)  # In case time runs out.
        if value < math.inf and not self._visits:
            self._used |= relaxation.used_nodes()
            reduced = np.maximum(program.reduced_costs()[: relaxation.host_count], 0)
            self._by_host = np.maximum(self._by_host, value + reduced)
        self._best.spend(0.2 + program.height / 1500 + program.iterations * (0.012 + program.height / 100_000))
        return value

    def _try_hosts(self, branch: Branch, values: Floats) -> list[Branch]:
        """Tries to embed on the hosts of a solution with no partly open node. Returns the remaining sub-branches."""
        relaxation, best, whole = self.relaxation, self._best, np.append(values.round(), 0)
        if settled := np.abs(values - whole[:-1]).max() <= WHOLE:
            amounts = whole[relaxation.instances]
            instances = {(int(f), int(v)): int(amounts[f, v]) for f, v in zip(*np.nonzero(amounts), strict=True)}
            best.spend(1 + len(instances) / 5)
            best.offer(routed(self._hosts.problem, instances, best.deadline))
        nodes = np.flatnonzero(whole[relaxation.opening])
        if (key := nodes.tobytes()) not in self._tried and branch.bound < best.cutoff:
            self._tried[key] = assign(self._hosts, best, nodes)
        if branch.bound >= best.cutoff:
            self._close(branch.bound)
            return []
        if not settled and self._tried[key] < best.cutoff:
            return halves(relaxation, branch, values)
        self._close(max(branch.bound, self._tried[key]))
        return other_hosts(relaxation, branch, values)
