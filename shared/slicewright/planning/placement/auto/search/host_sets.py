"""Branch and bound over sets of hosts. A set names groups, which are halved until each is one node."""

import math

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.planning.placement.auto.bounds.groups import HostGroups
from slicewright.planning.placement.auto.bounds.lagrangian import LinearBounds
from slicewright.planning.placement.auto.bounds.set_bounds import SetBounds
from slicewright.planning.placement.auto.hosts import ROUNDING, Hosts, ranked
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.auto.search.assignment import assign
from slicewright.planning.placement.tuning import TUNING


class SetSearch:
    def __init__(
        self, hosts: Hosts, best: Incumbent, linear: LinearBounds, nodes: Ints, sizes: dict[int, float]
    ) -> None:
        """`sizes` has the numbers of hosts to search, each with what is already known of its cost."""
        self._hosts, self._best, self._base = hosts, best, linear.base[:, None]
        best.spend(2 + len(nodes) * (len(hosts.fixed) + len(nodes)) / 30_000)
        groups = self._groups = HostGroups(hosts, nodes, linear.reduced_cost[:, nodes], best.deadline)
        self._set_bounds = SetBounds(hosts, groups)
        self._open = {size: _Frontier(size) for size in sizes if size <= len(nodes)}
        self._closed = math.inf  # The lowest bound among the finished sets.
        self._in_progress = math.inf  # The same for the sets in progress, in case time runs out.
        self._turn = 0
        self.misled = 0.0  # The effort spent on sets that cost far more than their bound, mostly for a full link.
        for size, frontier in self._open.items():
            frontier.add(np.full((size, 1), groups.root), np.array([sizes[size]]), groups.spread[-1:] * size)

    @property
    def bound(self) -> float:
        waiting = (float(each.bounds.min(initial=math.inf)) for each in self._open.values())
        return min(self._closed, self._in_progress, *waiting)

    def advance(self) -> bool:
        """Refines some sets, alternating between lowest bound and best estimate. Returns False if none is left."""
        cutoff = self._best.cutoff
        for size, frontier in list(self._open.items()):
            self._close(frontier.take(np.flatnonzero(frontier.bounds >= cutoff))[1])
            if not len(frontier.bounds):
                del self._open[size]
        if not self._open:
            return False
        self._turn += 1
        rise = TUNING.expected_rise if self._turn % 2 else 1e-6
        size = min(self._open, key=lambda size: self._open[size].guesses(rise).min())
        frontier = self._open[size]
        guesses, count = frontier.guesses(rise), max(TUNING.set_batch // size // 4, 1)
        first = np.argpartition(guesses, count)[:count] if len(guesses) > count else np.arange(len(guesses))
        first = first[ranked(guesses[first])]
        definite = frontier.spreads[first] == 0
        tried = first[definite][: TUNING.sets_solved]
        sets, bounds = frontier.take(np.concatenate([tried, first[~definite]]))
        self._in_progress = float(bounds.min())
        for members, bound in zip(sets.T[: len(tried)], bounds.tolist(), strict=False):
            if bound < self._best.cutoff:
                bound = self._solve(members, bound)
            self._closed = min(self._closed, bound)
        self._refine(frontier, sets[:, len(tried) :], bounds[len(tried) :])
        self._in_progress = math.inf
        return True

    def _solve(self, members: Ints, bound: float) -> float:
        start = self._best.effort
        proved = assign(self._hosts, self._best, self._groups.nodes[members])
        if TUNING.near_bound * proved > bound:
            self.misled += self._best.effort - start
        return max(bound, proved)

    def _refine(self, frontier: "_Frontier", sets: Ints, bounds: Floats) -> None:
        """Splits groups and prunes with the quick bounds until a batch is full, then applies the slower bounds."""
        groups, cutoff = self._groups, self._best.cutoff
        while sets.size and sets.size < TUNING.set_batch * 0.7 and groups.spread[sets].any():
            sets, parents = _halved(groups, sets)
            self._best.spend(0.2 + sets.size / 10_000)
            charged = self._base + groups.reduced_cost.take(sets, axis=1).sum(axis=1)
            bounds = np.maximum(bounds[parents], charged.max(axis=0))
            bounds[(groups.supply.take(sets, axis=1).sum(axis=1) < 1 - ROUNDING).any(axis=0)] = math.inf
            self._close(bounds[bounds >= cutoff])
            sets, bounds = sets[:, bounds < cutoff], bounds[bounds < cutoff]
        if sets.size:
            self._best.spend(1 + sets.size * len(sets) * len(self._hosts.counts) / 15_000)
            bounds = np.maximum(bounds, self._set_bounds.bounds(sets, cutoff))
            frontier.add(sets, bounds, groups.spread[sets].sum(axis=0))

    def _close(self, bounds: Floats) -> None:
        self._closed = min(self._closed, float(bounds.min(initial=math.inf)))


class _Frontier:
    """The sets of one size that wait to be refined."""

    def __init__(self, size: int) -> None:
        self.sets: Ints = np.zeros((size, 0), dtype=np.int64)
        self.bounds: Floats = np.zeros(0)
        self.spreads: Floats = np.zeros(0)

    def guesses(self, rise: float) -> Floats:
        return self.bounds + rise * self.spreads

    def add(self, sets: Ints, bounds: Floats, spreads: Floats) -> None:
        self.sets = np.hstack([self.sets, sets])
        self.bounds, self.spreads = np.append(self.bounds, bounds), np.append(self.spreads, spreads)

    def take(self, positions: Ints) -> tuple[Ints, Floats]:
        taken = self.sets[:, positions], self.bounds[positions]
        if len(positions):
            kept = np.ones(len(self.bounds), dtype=np.bool_)
            kept[positions] = False
            self.sets, self.bounds, self.spreads = (
                self.sets.compress(kept, axis=1),
                self.bounds[kept],
                self.spreads[kept],
            )
        return taken


def _halved(groups: HostGroups, sets: Ints) -> tuple[Ints, Ints]:
    """Splits each set's most varied group into its halves in every way. Returns the new sets and their parents."""
    widest = sets[groups.spread[sets].argmax(axis=0), np.arange(sets.shape[1])]
    places = (sets == widest) & (groups.spread[widest] > 0)
    counts = places.sum(axis=0)
    left, right = groups.halves[:, widest]
    choices = np.arange(len(sets) + 1)[:, None]
    lefts, parents = np.nonzero(
        (choices <= np.minimum(counts, groups.size[left])) & (counts - choices <= groups.size[right])
    )
    halves = np.where(places.cumsum(axis=0)[:, parents] <= lefts, left[parents], right[parents])
    return np.where(places[:, parents], halves, sets[:, parents]), parents
