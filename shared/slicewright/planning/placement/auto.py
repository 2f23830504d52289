"""The `auto` engine: cheap searches first, each stopping as soon as the bound meets the best layout."""

import math
from contextlib import suppress

import numpy as np

from slicewright.planning.placement.deadline import Deadline, OutOfTime
from slicewright.planning.placement.greedy import build_greedily
from slicewright.planning.placement.hosts import Hosts
from slicewright.planning.placement.incumbent import Incumbent
from slicewright.planning.placement.pairs import search_pairs, search_singles
from slicewright.planning.placement.problem import Outcome, Problem


def solve_auto(problem: Problem, deadline: Deadline) -> Outcome:
    hosts, best = Hosts(problem), Incumbent(problem, deadline)
    if (fewest := hosts.fewest()) == math.inf:
        return Outcome.of(problem, None, math.inf)
    fixed, running = np.sort(hosts.fixed[hosts.candidates]), hosts.least_running_cost()
    bound = running + float(fixed[: int(fewest)].sum())
    with suppress(OutOfTime):
        many = running + float(fixed[: max(3, int(fewest))].sum())
        bound = max(bound, min(search_singles(hosts, best), search_pairs(hosts, best), many))
        for attempt in range(8):
            if bound < best.cutoff and (attempt < 2 or not best.layout):
                build_greedily(hosts, best, attempt)
        if bound < best.cutoff and (not best.affordable or len(fixed) < 20):
            from slicewright.planning.placement.reference import solve_reference  # PuLP is slow to import.

            outcome = solve_reference(problem, deadline)
            best.offer(outcome.layout)
            bound = max(bound, outcome.lower_bound)
    return Outcome.of(problem, best.layout, bound)
