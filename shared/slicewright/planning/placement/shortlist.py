"""Layouts on many hosts: a shortlist of nodes, of which a linear program opens one after another."""

import math

import numpy as np

from slicewright.planning.arrays import Floats, Ints
from slicewright.planning.placement.assignment import Assignment, assign
from slicewright.planning.placement.hosts import Hosts, ranked
from slicewright.planning.placement.incumbent import Incumbent

_WHOLE = 1e-6  # How near 0 or 1 a node's opening must be to count as settled.
_MOST_NEW = 25  # For each function, in one shortlist.


def shortlist(hosts: Hosts, best: Incumbent, appeal: Floats, turn: int) -> Ints:
    """The present hosts and, for each function, enough good rivals. Later turns look nearer by, and add chance."""
    present = best.hosts
    costs = appeal * (
        1 + np.random.default_rng([turn, abs(hosts.problem.seed)]).random(len(hosts.fixed)) * min(turn, 5) * NOISE
    )
    if len(present) and turn % 3:
        costs = costs + hosts.metric().nearest(present).clip(max=1e9) * hosts.width.max() * PULL
    others = hosts.candidates[~np.isin(hosts.candidates, present)]
    chosen = [present]
    for cost, fit, count in zip(costs, hosts.fit, hosts.counts, strict=True):
        rivals = others[ranked(cost[others])]
        enough = np.searchsorted(fit[rivals].cumsum(), count * (SH if best.layout else 2 + turn))
        chosen.append(rivals[: min(enough + 3, _MOST_NEW * (1 if best.layout else 4))])
    return np.unique(np.concatenate(chosen))


NOISE = 0.02
PULL = 0.5
SH = 1
BT = 10


def choose_hosts(hosts: Hosts, best: Incumbent, nodes: Ints, effort: float) -> float:
    """Offers the layouts that a depth-first search finds within `effort`, and returns a bound on any within `nodes`."""
    assignment, stop = Assignment(hosts, best, nodes, optional=True), best.effort + effort
    program, columns = assignment.program, np.array(list(assignment.opening.values()))
    waiting = [(np.zeros(len(nodes)), np.ones(len(nodes)), 0.0)]  # The limits on each opening, and a bound.
    closed, dived = math.inf, False
    while waiting and best.effort < stop + (0 if dived else 2 * effort):
        low, high, bound = waiting.pop()
        if bound < best.cutoff:
            program.limit(columns, low, high)
            bound = assignment.relax()
        if bound >= best.cutoff:
            closed, dived = min(closed, bound), True
            continue
        opened = program.values[columns]
        unsure = (opened > _WHOLE) & (opened < 1 - _WHOLE)
        if not unsure.any():
            proved, dived = assign(hosts, best, nodes[opened > _WHOLE]), True
            # Whole instances may cost more than the relaxation, and then other hosts may do better.
            unsure = (low < high) & (bound < best.cutoff)
            if not unsure.any():
                closed = min(closed, max(bound, proved) if (low == high).all() else bound)
                continue
        chosen = np.arange(len(nodes)) == np.where(unsure, opened, -1).argmax()
        waiting += [(low, high * ~chosen, bound), (np.maximum(low, chosen), high, bound)]
    return min([closed, *(bound for _, _, bound in waiting)])
