"""The `auto` engine: cheap searches first, each stopping as soon as the bound meets the best embedding."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import count
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Floats
from slicewright.model.booking import SCALE
from slicewright.planning.placement.auto.bounds.lagrangian import Ascent, Tariffs
from slicewright.planning.placement.auto.bounds.relaxation import Relaxation, worth_routing
from slicewright.planning.placement.auto.hosts import Hosts, ranked
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.auto.search.assignment import assign
from slicewright.planning.placement.auto.search.greedy import build_greedily
from slicewright.planning.placement.auto.search.host_sets import SetSearch
from slicewright.planning.placement.auto.search.pairs import PairSearch, search_singles
from slicewright.planning.placement.auto.search.shortlist import HostChoice, search_shortlist
from slicewright.planning.placement.deadline import Deadline, OutOfTime
from slicewright.planning.placement.problem import Outcome, Problem


class _Scope(NamedTuple):
    """How far a search over sets of hosts goes. Efforts are as `Incumbent` counts them."""

    effort: float
    effort_when_near: float  # Once the bound is within reach of the best cost.


_FIRST_SETS = _Scope(40, 0)
_WIDE_SETS = _Scope(200, 200)
_ALL_SETS = _Scope(250, 700)
_FIRST_PAIRS_EFFORT = 2.5
_PAIRS_EFFORT = 120
_DIVE_EFFORT = 100
_ALL_EFFORT = 900
_DEAD_ENDS = 60

# Each ascent: the share of the least fixed cost held back, how far above the bound tolls reach, and its rounds.
_ASCENTS = ((1, math.inf, 1), (1, 1.15, 2), (0, 1.08, 2))
_NARROW = 0.3  # A link is narrow when it has room for less than this share of the chain's traffic.

# The bound, relative to the best cost.
_WITHIN_REACH = 0.95  # More of the same search is likely to close the gap.
_FAR_OFF = 0.9  # A better embedding is sought before a better bound.
_HOPELESS = 0.85  # Other kinds of search are worth their time.

# Numbers of hosts.
_EASY_SET = 4
_LARGEST_SET = 7

# Numbers of nodes.
_SMALL_NETWORK = 40
_MOST_FOR_REFERENCE = 320  # On more, one round of HiGHS's cuts can overrun the time limit by many seconds.
_MOST_GROUPED = 1200  # Their distances form a square table.
_MOST_RELAXED = 1500
_MOST_DISTANCES = 2_000_000  # The nodes in a search over sets, times those of the network.


def solve_auto(problem: Problem, deadline: Deadline, *, thorough: bool = True) -> Outcome:
    """A caller with many problems to solve may do without the `thorough` last resort."""
    hosts, best = Hosts(problem), Incumbent(problem, deadline)
    if any(link.max_delay_ms is not None for link in problem.chain.links):
        hosts.drop_stranded()
    if (fewest := hosts.fewest()) == math.inf:
        return Outcome.of(problem, None, math.inf)
    search = _Search(hosts, best, int(fewest))
    with suppress(OutOfTime):
        search.run()
        if thorough and not search.settled():
            search.last_resort()
    return Outcome.of(problem, best.embedding, float(search.bounds.min()))


class _Search:
    def __init__(self, hosts: Hosts, best: Incumbent, fewest: int) -> None:
        self._hosts, self._best = hosts, best
        self._tariffs = Tariffs(np.array([hosts.least_running_cost]), hosts.fixed[None])
        self._appeal = hosts.unit
        self._relaxation: Relaxation | None = None
        self.bounds = self._tariffs.by_size(hosts.candidates)  # Entry k is for embeddings on exactly k + 1 hosts.
        self.bounds[: fewest - 1] = math.inf

    def run(self) -> None:
        few_hosts = self._singles, partial(self._pairs, _FIRST_PAIRS_EFFORT), self._first_embedding, self._tolls
        more_hosts = (
            self._quick_sets,
            self._relax_early,
            partial(self._sets, _ALL_SETS),
            self._relax,
        )
        for step in (*few_hosts, *more_hosts, self._shortlists):
            if self.settled():
                return
            step()

    def settled(self) -> bool:
        """Whether no better embedding is worth seeking."""
        return bool(self.bounds.min() >= self._best.cutoff)

    def _raise(self, bound: float | Floats, where: slice | list[int] = slice(None)) -> None:
        self.bounds[where] = np.maximum(self.bounds[where], bound)

    def _singles(self) -> None:
        if self.bounds[0] < self._best.cutoff:
            self._raise(search_singles(self._hosts, self._best), [0])

    @cached_property
    def _pair_search(self) -> PairSearch:
        return PairSearch(self._hosts, self._best)

    def _pairs(self, effort: float) -> None:
        if (self.bounds[1:2] < self._best.cutoff).any():
            self._pair_search.run(self._tariffs, effort)
            self._raise(self._pair_search.bound, [1])

    def _first_embedding(self) -> None:
        for attempt in range(4):
            if not self._best.embedding:
                build_greedily(self._hosts, self._best, attempt)

    def _tolls(self) -> None:
        for index, ascent in enumerate(_ASCENTS):
            if not self.settled():
                self._ascend(*ascent)
            if not index:
                self._pairs(_PAIRS_EFFORT)

    def _ascend(self, held_back: float, reach: float, rounds: int) -> None:
        hosts = self._hosts
        ascent = Ascent(hosts, self._best, held_back * float(hosts.fixed[hosts.candidates].min()))
        for function in ascent.order * rounds:
            self._learn(ascent.settle(function, reach))
            if self.settled():
                return
        self._appeal = ascent.appeal

    def _quick_sets(self) -> None:
        """The bounds ignore link capacity, so narrow links mislead the search. Without them it soon succeeds."""
        hosts, best, problem = self._hosts, self._best, self._hosts.problem
        arcs = problem.network.arc_resource
        narrow = arcs[(problem.room[arcs] < _NARROW * SCALE * hosts.width.max()) & ~hosts.closed]
        if not len(narrow) or not worth_routing(hosts).any():
            if not best.embedding:
                self._sets(_FIRST_SETS)
        elif self.bounds.min() < _FAR_OFF * best.cutoff:
            room = problem.room.copy()
            room[narrow] = 0
            wide = Hosts(replace(problem, room=room))
            if (fewest := wide.fewest()) < math.inf:
                search = _Search(wide, best, int(fewest))
                search._tolls()
                search._sets(_WIDE_SETS)
                if 0 < len(best.hosts) <= _LARGEST_SET:
                    assign(hosts, best, best.hosts)

    def _sets(self, scope: _Scope) -> None:
        hosts, best = self._hosts, self._best
        known = enumerate(self.bounds[:_LARGEST_SET].tolist(), 1)
        sizes = {size: bound for size, bound in known if bound < best.cutoff}
        if not sizes or min(sizes) > _LARGEST_SET - 2:
            return
        bounds = self._tariffs.by_host(hosts.candidates, min(sizes))
        order = ranked(bounds)
        kept = min(np.count_nonzero(bounds < best.cutoff), _MOST_GROUPED, _MOST_DISTANCES // len(hosts.fixed))
        bound = float(bounds[order[kept:]].min(initial=math.inf))
        if kept:
            search = SetSearch(hosts, best, self._tariffs, hosts.candidates[order[:kept]], sizes)
            start = best.effort
            with suppress(OutOfTime):
                while search.advance():
                    near = search.bound > _WITHIN_REACH * best.cutoff
                    if best.effort - start >= (scope.effort_when_near if near else scope.effort):
                        break
            bound = min(bound, search.bound)
        self._raise(bound, [size - 1 for size in sizes])

    def _relax(self) -> None:
        hosts, best = self._hosts, self._best
        if self._relaxation or len(hosts.fixed) > _MOST_RELAXED or not self._beyond_sets():
            return
        relaxation = self._relaxation = Relaxation(hosts, best)
        if not worth_routing(hosts).any():  # Then the cost is mostly a matter of packing.
            self._raise(math.inf, slice(int(min(relaxation.fewest_hosts(), len(hosts.fixed) + 1)) - 1))
        self._learn(relaxation.tariffs())
        if not self.settled():
            HostChoice(hosts, best, np.union1d(relaxation.dive(_DIVE_EFFORT), best.hosts)).explore(_DEAD_ENDS // 6)

    def _learn(self, tariffs: Tariffs) -> None:
        self._tariffs = self._tariffs.joined(tariffs)
        self._raise(tariffs.by_size(self._hosts.candidates))

    def _relax_early(self) -> None:
        """It may prove that there is no embedding, and beats the sets on many hosts or with light traffic."""
        if not 0 < len(self._best.hosts) <= _LARGEST_SET or not worth_routing(self._hosts).any():
            self._relax()

    def _shortlists(self) -> None:
        hosts, best = self._hosts, self._best
        if len(hosts.candidates) <= _SMALL_NETWORK:
            self._raise(HostChoice(hosts, best, hosts.candidates).explore(_DEAD_ENDS))
        for turn in count():
            if self.settled() or best.effort >= _ALL_EFFORT or not self._beyond_sets():
                return
            if turn and self._relaxation and not best.embedding:
                return  # There may be none, which only the last resort can prove.
            build_greedily(hosts, best, turn)
            search_shortlist(hosts, best, self._appeal, turn)

    def _beyond_sets(self) -> bool:
        """Whether a better embedding may well have more hosts than the search over sets copes with."""
        best = self._best
        return not best.affordable or len(best.hosts) > _EASY_SET or self.bounds.min() < _HOPELESS * best.cutoff

    def last_resort(self) -> None:
        """A MILP, when nothing else has answered or the network is small enough for one to finish."""
        hosts, best = self._hosts, self._best
        if self._relaxation and not best.affordable and len(hosts.fixed) > _SMALL_NETWORK:
            nodes, bound = self._relaxation.in_whole_instances()
            self._raise(bound)
            if len(nodes):
                assign(hosts, best, nodes)
        if not self.settled() and len(hosts.fixed) <= (_SMALL_NETWORK if best.affordable else _MOST_FOR_REFERENCE):
            from slicewright.planning.placement.milp import solve_reference  # PuLP is slow to import.

            outcome = solve_reference(hosts.problem, best.deadline)
            best.offer(outcome.embedding)
            self._raise(outcome.lower_bound)
