"""Embeddings on many hosts: a shortlist of nodes, of which a linear program opens one after another."""

import math

import numpy as np

from slicewright.arrays import Floats, Ints, Mask
from slicewright.planning.placement.auto.hosts import Hosts, ranked
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.auto.search.assignment import Assignment, assign
from slicewright.planning.placement.tuning import TUNING

_WHOLE = 1e-6  # How near 0 or 1 a node's opening must be to count as settled.


def shortlist(hosts: Hosts, best: Incumbent, projected_cost: Floats, turn: int) -> Ints:
    """The present hosts and, for each function, enough good rivals. Two turns in three favour those nearby."""
    chance = np.random.default_rng([turn, abs(hosts.problem.seed)]).random(len(hosts.fixed))
    present, costs = (
        best.hosts,
        projected_cost * (1 + chance * min(turn, TUNING.shortlist_noisy_turns) * TUNING.shortlist_noise),
    )
    if len(present) and turn % 3:
        costs = costs + hosts.metric().nearest(present).clip(max=1e9) * hosts.width.max() / 2
    others = hosts.candidates[~np.isin(hosts.candidates, present)]
    chosen = [present]
    for cost, fit, count in zip(costs, hosts.fit, hosts.counts, strict=True):
        rivals = others[ranked(cost[others])]
        rivals = rivals[fit[rivals] > 0]
        enough = np.searchsorted(fit[rivals].cumsum(), count * (0.5 if best.embedding else 2 + turn)) + 3
        chosen.append(rivals[: min(enough, TUNING.shortlist_rivals) if best.embedding else enough])
    return np.unique(np.concatenate(chosen))


class HostChoice:
    """Depth-first branch and bound on which of some nodes are hosts."""

    def __init__(self, hosts: Hosts, best: Incumbent, nodes: Ints) -> None:
        self._hosts, self._best, self._nodes = hosts, best, nodes
        self._assignment = Assignment(hosts, best, nodes, optional=True)
        self._columns = np.array(list(self._assignment.opening.values()))
        self._tried: dict[bytes, float] = {}

    def explore(self, dead_ends: int, kept: Mask | None = None) -> float:
        """Offers what it finds within so many dead ends, and returns a bound on all that use the `kept` nodes."""
        best, program, size = self._best, self._assignment.program, len(self._nodes)
        waiting = [(np.zeros(size, dtype=np.bool_) if kept is None else kept, np.ones(size, dtype=np.bool_), 0.0)]
        closed = math.inf
        while waiting and dead_ends:
            low, high, bound = waiting.pop()  # The limits on each node's opening.
            if bound < best.cutoff:
                program.limit(self._columns, low, high)
                bound = max(bound, self._assignment.relax())
            if bound >= best.cutoff:
                closed, dead_ends = min(closed, bound), dead_ends - 1
                continue
            opened = program.values[self._columns]
            unsure = (opened > _WHOLE) & (opened < 1 - _WHOLE)
            if not unsure.any():
                proved, dead_ends = self._assign(self._nodes[opened > _WHOLE]), dead_ends - 1
                # Whole instances may cost more than the relaxation, and then other hosts may do better.
                unsure = (low < high) & (bound < best.cutoff)
                if not unsure.any():
                    closed = min(closed, max(bound, proved) if (low == high).all() else bound)
                    continue
            chosen = np.arange(size) == np.where(unsure, opened, -1).argmax()
            waiting += [(low, high & ~chosen, bound), (low | chosen, high, bound)]
        return min([closed, *(bound for _, _, bound in waiting)])

    def replace_some(self, rng: np.random.Generator) -> None:
        """Lets a few of the present hosts go, each near the first, and seeks better ones for their work."""
        present = self._best.hosts
        first = rng.choice(present, 1)
        distance = self._hosts.metric().between(first, present, self._best.deadline)[0] * (present != first).clip(1e-9)
        staying = present[np.argsort(distance * rng.uniform(1, 3, len(present)))[rng.integers(2, 5) :]]
        self.explore(TUNING.replacement_dead_ends, np.isin(self._nodes, staying))

    def _assign(self, nodes: Ints) -> float:
        if (key := nodes.tobytes()) not in self._tried:
            self._tried[key] = assign(self._hosts, self._best, nodes)
        return self._tried[key]


def search_shortlist(hosts: Hosts, best: Incumbent, projected_cost: Floats, turn: int) -> None:
    """Offers what it finds among the present hosts and some rivals, which differ from turn to turn."""
    stop, rng = best.effort + TUNING.shortlist_effort, np.random.default_rng(turn)
    choice = HostChoice(hosts, best, shortlist(hosts, best, projected_cost, turn))
    if not turn % 3 or not best.embedding:
        choice.explore(TUNING.fresh_dead_ends)
    for _ in best.hosts:
        if best.effort < stop:
            choice.replace_some(rng)
