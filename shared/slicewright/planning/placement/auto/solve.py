"""The `auto` engine: cheap searches first, each stopping as soon as the bound meets the best embedding."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.planning.placement.auto.bounds.lagrangian import DualAscent, LinearBounds
from slicewright.planning.placement.auto.bounds.relaxation import Relaxation, worth_routing
from slicewright.planning.placement.auto.dominance import undominated
from slicewright.planning.placement.auto.endpoints import with_twins, without_twins
from slicewright.planning.placement.auto.hosts import Hosts, ranked
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.auto.search.assignment import assign
from slicewright.planning.placement.auto.search.branch_and_cut import BranchAndCut
from slicewright.planning.placement.auto.search.greedy import DISTINCT_ATTEMPTS, build_greedily
from slicewright.planning.placement.auto.search.host_sets import SetSearch
from slicewright.planning.placement.auto.search.pairs import PairSearch, search_singles
from slicewright.planning.placement.deadline import Deadline, OutOfTime
from slicewright.planning.placement.lp.highs import SolverError
from slicewright.planning.placement.problem import Outcome, Problem
from slicewright.planning.placement.tuning import TUNING

# Methods of `Search`, in the order in which they run. `benchmarks/ablation.py` measures what each one buys.
_QUICK_STAGES = (
    "single_host",
    "first_pairs",
    "greedy",
    "first_lagrangian",
    "all_pairs",
    "second_lagrangian",
    "host_sets",
    "branch_and_cut",
)
STAGES = (*_QUICK_STAGES, "integer_relaxation", "reference_milp")


def solve_auto(problem: Problem, deadline: Deadline, *, thorough: bool = True) -> Outcome:
    """Runs the stages until the deadline. Without `thorough` it skips the slow MILP stages at the end."""
    if all(function.size for function in problem.chain.functions):
        return _solve(problem, deadline, thorough)
    twinned, real = with_twins(problem)
    found = _solve(twinned, deadline, thorough)
    return Outcome.of(problem, found.embedding and without_twins(problem, found.embedding, real), found.lower_bound)


def _solve(problem: Problem, deadline: Deadline, thorough: bool) -> Outcome:
    hosts, best = Hosts(problem), Incumbent(problem, deadline)
    if problem.chain.delay_limits() or not all(function.size for function in problem.chain.functions):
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
        """The only source of an embedding on many hosts that needs no linear program."""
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

    def _learn(self, linear: LinearBounds) -> None:
        self._linear = self._linear.joined(linear)
        self._raise(linear.by_size(self._hosts.candidates))

    def _contenders(self, sizes: Ints, limit: int) -> tuple[Ints, float]:
        """Returns up to `limit` candidate hosts for these host counts, and a bound on embeddings that use others."""
        hosts = self._hosts
        bounds = np.full(len(hosts.fixed), math.inf)
        bounds[hosts.candidates] = self._linear.by_host(hosts.candidates, int(sizes[0]))
        nodes = hosts.candidates[ranked(bounds[hosts.candidates])]
        others = float(bounds[bounds >= self.best.cutoff].min(initial=math.inf))
        nodes = undominated(hosts, nodes[bounds[nodes] < self.best.cutoff], int(sizes[-1]))
        if len(nodes) > limit:  # Each function gets its own best hosts.
            ranks = self._projected_cost[:, nodes].argsort(axis=1, kind="stable").argsort(axis=1)
            nodes = nodes[ranks.min(axis=0).argsort(kind="stable")]
        return nodes[:limit], float(bounds[nodes[limit:]].min(initial=others))

    def _open_sizes(self) -> Ints:
        """Returns the numbers of hosts on which a better embedding is still possible."""
        return np.flatnonzero(self.bounds < self.best.cutoff) + 1

    def host_sets(self) -> None:
        """Branch and bound over sets of hosts. It ignores link capacity, so it stops early when links are tight."""
        hosts, best, sizes = self._hosts, self.best, self._open_sizes()
        sizes = sizes[sizes <= TUNING.largest_set]
        if not len(sizes) or sizes[0] > TUNING.largest_set - 2:
            return
        nodes, bound = self._contenders(sizes, min(TUNING.grouped_nodes, TUNING.grouped_distances // len(hosts.fixed)))
        if len(nodes):
            known = dict(zip(sizes.tolist(), self.bounds[sizes - 1].tolist(), strict=True))
            search, start = SetSearch(hosts, best, self._linear, nodes, known), best.effort
            with suppress(OutOfTime):
                while search.advance():
                    patience = TUNING.near_patience if search.bound > TUNING.near_bound * best.cutoff else 1
                    if max((best.effort - start) / TUNING.sets_effort, search.misled / TUNING.misled_effort) > patience:
                        break
            bound = min(bound, search.bound)
        self._raise(bound, (sizes - 1).tolist())

    def _relaxation(self, nodes: Ints) -> Relaxation:
        routed = worth_routing(self._hosts) | (not self.best.embedding)
        return Relaxation(self._hosts, nodes, routed, self.best.deadline)

    def branch_and_cut(self) -> None:
        best, sizes = self.best, self._open_sizes()
        nodes, bound = self._contenders(sizes, TUNING.relaxation_nodes)
        if len(nodes):
            search = BranchAndCut(self._relaxation(nodes), best, self.bounds)
            with suppress(OutOfTime, SolverError):
                search.advance()
                search.search_nearby()
                while best.effort < (TUNING.total_effort if best.embedding else TUNING.fruitless_effort):
                    if not search.advance():
                        break
            bound = min(bound, search.bound)
        self._raise(bound, (sizes - 1).tolist())

    def integer_relaxation(self) -> None:
        """If there is no embedding yet, solves the relaxation as a MILP in HiGHS, which is better at packing."""
        hosts, best = self._hosts, self.best
        if not best.embedding and TUNING.small_network < len(hosts.fixed) <= TUNING.relaxation_nodes:
            nodes, bound = self._relaxation(hosts.candidates).in_whole_instances(best.cutoff)
            self._raise(bound)
            if len(nodes):
                assign(hosts, best, nodes)

    def reference_milp(self) -> None:
        """Runs the reference MILP if the network is small enough for it to finish, or there is no answer yet."""
        hosts, best = self._hosts, self.best
        if len(hosts.fixed) <= (TUNING.small_network if best.affordable else TUNING.milp_nodes):
            from slicewright.planning.placement.milp import solve_reference  # PuLP is slow to import.

            outcome = solve_reference(hosts.problem, best.deadline)
            best.offer(outcome.embedding)
            self._raise(outcome.lower_bound)


def counted_bound(problem: Problem) -> float:
    """Returns a lower bound on a feasible problem's cost, without searching. It also holds with spare copies."""
    hosts = Hosts(problem := with_twins(problem)[0])
    return float(Search(hosts, Incumbent(problem, Deadline(0)), int(hosts.fewest())).bounds.min())
