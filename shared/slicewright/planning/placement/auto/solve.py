"""The `auto` engine: cheap searches first, each stopping as soon as the bound meets the best embedding."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np

from slicewright.arrays import Floats
from slicewright.model.booking import SCALE
from slicewright.planning.placement.auto.bounds.lagrangian import DualAscent, LinearBounds
from slicewright.planning.placement.auto.bounds.relaxation import Relaxation, worth_routing
from slicewright.planning.placement.auto.hosts import Hosts, ranked
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.auto.search.assignment import assign
from slicewright.planning.placement.auto.search.greedy import DISTINCT_ATTEMPTS, build_greedily
from slicewright.planning.placement.auto.search.host_sets import SetSearch
from slicewright.planning.placement.auto.search.pairs import PairSearch, search_singles
from slicewright.planning.placement.auto.search.shortlist import HostChoice, search_shortlist
from slicewright.planning.placement.deadline import Deadline, OutOfTime
from slicewright.planning.placement.lp.highs import SolverError
from slicewright.planning.placement.problem import Outcome, Problem
from slicewright.planning.placement.tuning import TUNING, SetEffort

# Methods of `Search`, in the order in which they run. `benchmarks/ablation.py` measures what each one buys.
_QUICK_STAGES = (
    "single_host",
    "first_pairs",
    "greedy",
    "first_lagrangian",
    "all_pairs",
    "second_lagrangian",
    "wide_links",
    "early_relaxation",
    "host_sets",
    "late_relaxation",
    "all_candidates",
    "shortlists",
)
STAGES = (*_QUICK_STAGES, "integer_relaxation", "reference_milp")


def solve_auto(problem: Problem, deadline: Deadline, *, thorough: bool = True) -> Outcome:
    """A caller with many problems to solve may do without the `thorough` MILPs at the end."""
    hosts, best = Hosts(problem), Incumbent(problem, deadline)
    if any(link.max_delay_ms is not None for link in problem.chain.links):
        hosts.drop_unreachable()
    if (fewest := hosts.fewest()) == math.inf:
        return Outcome.of(problem, None, math.inf)
    search = Search(hosts, best, int(fewest))
    with suppress(OutOfTime):
        search.run(STAGES if thorough else _QUICK_STAGES)
    return Outcome.of(problem, best.embedding, float(search.bounds.min()))


class Search:
    """The stages of one solve, and the bounds that they share."""

    def __init__(self, hosts: Hosts, best: Incumbent, fewest: int) -> None:
        self._hosts, self.best = hosts, best
        self._linear = LinearBounds(np.array([hosts.least_running_cost]), hosts.fixed[None])
        self._projected_cost = hosts.unit
        self._relaxation: Relaxation | None = None
        self.bounds = self._linear.by_size(hosts.candidates)  # Entry k is for embeddings on exactly k + 1 hosts.
        self.bounds[: fewest - 1] = math.inf

    def run(self, stages: Sequence[str]) -> None:
        for stage in stages:
            if self.settled():
                return
            with suppress(SolverError):  # A stage raises the bounds only by what it has finished.
                getattr(self, stage)()

    def settled(self) -> bool:
        """Whether no better embedding is worth seeking."""
        return bool(self.bounds.min() >= self.best.cutoff)

    def _raise(self, bound: float | Floats, where: slice | list[int] = slice(None)) -> None:
        self.bounds[where] = np.maximum(self.bounds[where], bound)

    def single_host(self) -> None:
        if self.bounds[0] < self.best.cutoff:
            self._raise(search_singles(self._hosts, self.best), [0])

    @cached_property
    def _pair_search(self) -> PairSearch:
        return PairSearch(self._hosts, self.best)

    def _pairs(self, effort: float) -> None:
        if (self.bounds[1:2] < self.best.cutoff).any():
            self._pair_search.run(self._linear, effort)
            self._raise(self._pair_search.bound, [1])

    def first_pairs(self) -> None:
        self._pairs(TUNING.first_pairs_effort)

    def greedy(self) -> None:
        for attempt in range(DISTINCT_ATTEMPTS):
            if not self.best.embedding:
                build_greedily(self._hosts, self.best, attempt)

    def first_lagrangian(self) -> None:
        self._ascend(*TUNING.first_ascent)

    def all_pairs(self) -> None:
        self._pairs(TUNING.pairs_effort)

    def second_lagrangian(self) -> None:
        self._ascend(*TUNING.second_ascent)

    def _ascend(self, reach: float, rounds: int) -> None:
        ascent = DualAscent(self._hosts, self.best)
        for function in ascent.order * rounds:
            self._learn(ascent.update(function, reach))
            if self.settled():
                return
        self._projected_cost = ascent.projected_cost

    def wide_links(self) -> None:
        """The bounds ignore link capacity, so narrow links mislead the search. Without them it soon succeeds."""
        hosts, best, problem = self._hosts, self.best, self._hosts.problem
        arcs = problem.network.arc_resource
        narrow = arcs[(problem.room[arcs] < TUNING.narrow_link * SCALE * hosts.width.max()) & ~hosts.closed]
        if self.bounds.min() >= TUNING.weak_bound * best.cutoff or not len(narrow) or not worth_routing(hosts).any():
            return
        room = problem.room.copy()
        room[narrow] = 0
        wide = Hosts(replace(problem, room=room))
        if (fewest := wide.fewest()) < math.inf:
            search = Search(wide, best, int(fewest))
            search.run(STAGES[STAGES.index("first_lagrangian") : STAGES.index("wide_links")])
            search._sets(TUNING.wide_sets)
            if 0 < len(best.hosts) <= TUNING.largest_set:
                assign(hosts, best, best.hosts)

    def _sets(self, effort: SetEffort) -> None:
        hosts, best = self._hosts, self.best
        known = enumerate(self.bounds[: TUNING.largest_set].tolist(), 1)
        sizes = {size: bound for size, bound in known if bound < best.cutoff}
        if not sizes or min(sizes) > TUNING.largest_set - 2:
            return
        bounds = self._linear.by_host(hosts.candidates, min(sizes))
        order = ranked(bounds)
        kept = min(
            np.count_nonzero(bounds < best.cutoff), TUNING.grouped_nodes, TUNING.grouped_distances // len(hosts.fixed)
        )
        bound = float(bounds[order[kept:]].min(initial=math.inf))
        if kept:
            search = SetSearch(hosts, best, self._linear, hosts.candidates[order[:kept]], sizes)
            start = best.effort
            with suppress(OutOfTime):
                while search.advance():
                    near = search.bound > TUNING.near_bound * best.cutoff
                    if best.effort - start >= (effort.near if near else effort.usual):
                        break
            bound = min(bound, search.bound)
        self._raise(bound, [size - 1 for size in sizes])

    def host_sets(self) -> None:
        self._sets(TUNING.all_sets)

    def late_relaxation(self) -> None:
        self._relax()

    def _relax(self) -> None:
        hosts, best = self._hosts, self.best
        if self._relaxation or len(hosts.fixed) > TUNING.relaxation_nodes or not self._beyond_sets():
            return
        relaxation = self._relaxation = Relaxation(hosts, best)
        if not worth_routing(hosts).any():  # Then the cost is mostly a matter of packing.
            self._raise(math.inf, slice(int(min(relaxation.fewest_hosts(), len(hosts.fixed) + 1)) - 1))
        self._learn(relaxation.linear_bounds())
        if not self.settled():
            HostChoice(hosts, best, np.union1d(relaxation.dive(TUNING.dive_effort), best.hosts)).explore(
                TUNING.dive_dead_ends
            )

    def _learn(self, linear: LinearBounds) -> None:
        self._linear = self._linear.joined(linear)
        self._raise(linear.by_size(self._hosts.candidates))

    def early_relaxation(self) -> None:
        """It may prove that there is no embedding, and beats the sets on many hosts or with light traffic."""
        if not 0 < len(self.best.hosts) <= TUNING.largest_set or not worth_routing(self._hosts).any():
            self._relax()

    def all_candidates(self) -> None:
        """With few candidates, branch and bound over all of them gives a bound as well as embeddings."""
        hosts = self._hosts
        if len(hosts.candidates) <= TUNING.small_network:
            self._raise(HostChoice(hosts, self.best, hosts.candidates).explore(TUNING.small_network_dead_ends))

    def shortlists(self) -> None:
        hosts, best = self._hosts, self.best
        for turn in count():
            if self.settled() or best.effort >= TUNING.total_effort or not self._beyond_sets():
                return
            if turn and self._relaxation and not best.embedding:
                return  # There may be none, which only a MILP can prove.
            build_greedily(hosts, best, turn)
            search_shortlist(hosts, best, self._projected_cost, turn)

    def _beyond_sets(self) -> bool:
        """Whether a better embedding may well have more hosts than the search over sets copes with."""
        best = self.best
        return (
            not best.affordable
            or len(best.hosts) > TUNING.easy_set
            or self.bounds.min() < TUNING.poor_bound * best.cutoff
        )

    def integer_relaxation(self) -> None:
        """The relaxation in whole instances, when nothing else has answered."""
        hosts, best = self._hosts, self.best
        if self._relaxation and not best.affordable and len(hosts.fixed) > TUNING.small_network:
            nodes, bound = self._relaxation.in_whole_instances()
            self._raise(bound)
            if len(nodes):
                assign(hosts, best, nodes)

    def reference_milp(self) -> None:
        """When the network is small enough for a MILP to finish, or nothing else has answered."""
        hosts, best = self._hosts, self.best
        if len(hosts.fixed) <= (TUNING.small_network if best.affordable else TUNING.milp_nodes):
            from slicewright.planning.placement.milp import solve_reference  # PuLP is slow to import.

            outcome = solve_reference(hosts.problem, best.deadline)
            best.offer(outcome.embedding)
            self._raise(outcome.lower_bound)
