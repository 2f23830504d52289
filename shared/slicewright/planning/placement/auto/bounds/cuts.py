"""Cutting planes: inequalities that every valid embedding meets, but the relaxation's present solution breaks."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from slicewright.arrays import Floats
from slicewright.planning.placement.auto.bounds.relaxation import Cut, Flow, Relaxation
from slicewright.planning.placement.auto.hosts import ROUNDING
from slicewright.planning.placement.problem import DELAY_SLACK
from slicewright.planning.placement.tuning import TUNING

_TINY = 1e-7
_SINK = -1


def broken_cuts(relaxation: Relaxation) -> list[Cut]:
    values = np.append(relaxation.program.values, 0)  # For column -1.
    cuts = [*_rounding_cuts(relaxation, values), *_packing_cuts(relaxation, values)]
    for flow in relaxation.flows:
        cuts += _passing_cuts(relaxation, values, flow)
        for backward in (False, True):
            cuts += _link_cuts(relaxation, values, flow, backward)
    for link in relaxation.hosts.problem.chain.links:
        if link.max_delay_ms is not None:
            cuts += _delay_cuts(relaxation, values, link.source, link.target, link.max_delay_ms, backward=False)
            cuts += _delay_cuts(relaxation, values, link.target, link.source, link.max_delay_ms, backward=True)
    return cuts


def _rounding_cuts(relaxation: Relaxation, values: Floats) -> Iterator[Cut]:
    """Mixed-integer rounding cuts: if hosts take 7 instances each, 8 need two whole hosts, not one and a seventh.

    Each node counts for its instances or for its rounded room times its opening, whichever is less at present.
    """
    opened = values[relaxation.opening]
    used = np.flatnonzero(opened > _TINY)
    for count, fit, columns in zip(relaxation.hosts.counts, relaxation.fit, relaxation.instances, strict=True):
        divisors = np.array([[each] for each in set(fit[used].tolist()) if each and count % each])
        if not len(divisors):
            continue
        held, needed = values[columns], _rounded(count, count, divisors)
        reached = np.minimum(_rounded(fit[used], count, divisors) * opened[used], held[used]) / needed
        if reached[worst := reached.sum(axis=1).argmin()].sum() < 1 - TUNING.least_breach:
            rooms = _rounded(fit, count, divisors[worst])
            by_opening = (rooms * opened <= held) & (rooms < fit)
            weights = np.where(by_opening, rooms, 1) / needed[worst]
            yield Cut(np.where(by_opening, relaxation.opening, columns), -weights, -1)


def _rounded(amounts: Floats | float, count: float, divisor: Floats) -> Floats:
    """The rounding function. It is subadditive and rising, so amounts that reach `count` still do after rounding."""
    rest = count % divisor
    return rest * (amounts // divisor) + np.minimum(rest, amounts % divisor)


def _packing_cuts(relaxation: Relaxation, values: Floats) -> Iterator[Cut]:
    """Packing cuts: on a node that is full of one function, another gains room only as whole instances leave.

    The axes are the function that fills a node, the other function, and the node.
    """
    hosts, used = relaxation.hosts, np.flatnonzero(values[relaxation.opening] > _TINY)
    fit, columns, opening = relaxation.fit[:, used], relaxation.instances[:, used], relaxation.opening[used]
    beside = np.tile(fit, (len(fit), 1, 1))
    for other, resource in zip(*np.nonzero(hosts.size), strict=True):
        spare = hosts.room[resource, used] - fit * hosts.size[:, resource, None]
        beside[:, other] = np.minimum(beside[:, other], np.floor(spare / hosts.size[other, resource] + ROUNDING))
    freed, held, opened = fit - beside, values[columns], values[opening]
    breach = held - beside * opened - freed * (fit * opened - held)[:, None]
    breach[np.diag_indices(len(fit))] = 0
    for full, other, node in np.argwhere(breach > TUNING.least_breach * hosts.counts[:, None]).tolist():
        gain = freed[full, other, node]
        weights = np.array([1, gain, -beside[full, other, node] - gain * fit[full, node]]) / fit[other, node]
        yield Cut(np.array([columns[other, node], columns[full, node], opening[node]]), weights, 0)


def _passing_cuts(relaxation: Relaxation, values: Floats, flow: Flow) -> Iterator[Cut]:
    """Passing cuts: a function in the middle of a flow may only run where as much of that flow starts or arrives."""
    heads, counts, columns = relaxation.hosts.problem.network.arc_target, relaxation.hosts.counts, relaxation.instances
    started = values[columns[flow.source]] / counts[flow.source]
    passing = started + np.bincount(heads, values[flow.columns], len(started))
    for function in flow.between:
        for node in np.flatnonzero(values[columns[function]] / counts[function] > passing + TUNING.least_breach):
            arcs, shares = flow.columns[heads == node], [1 / counts[function], -1 / counts[flow.source]]
            yield Cut(
                np.append(arcs, columns[[function, flow.source], node]), np.append(-np.ones(len(arcs)), shares), 0
            )


def _link_cuts(relaxation: Relaxation, values: Floats, flow: Flow, backward: bool) -> Iterator[Cut]:
    """Link cuts: a node that is one third open may use only a third of the room on each link and each peer host.

    Without this the relaxation spreads a slice so thinly that no link is full. What a node sends must end inside any
    set of nodes round it, or leave the set. Each way out counts for its flow, or for its room times the opening.
    """
    counts, network = relaxation.hosts.counts, relaxation.hosts.problem.network
    here, there = (flow.target, flow.source) if backward else (flow.source, flow.target)
    opened, sent = values[relaxation.opening], values[relaxation.instances[here]] / counts[here]
    origins = np.flatnonzero((sent > TUNING.least_breach) & (opened < 1 - TUNING.least_breach))
    if not len(origins):
        return
    # The ways out of a set are the arcs, and each node's instances as an arc to the sink.
    tails, heads = (network.arc_source, network.arc_target)[:: -1 if backward else 1]
    tails, heads = np.append(tails, np.arange(len(sent))), np.append(heads, np.full(len(sent), _SINK))
    columns = np.append(flow.columns, relaxation.instances[there])
    weights = np.append(np.ones(len(flow.columns)), np.full(len(sent), 1 / counts[there]))
    carried, rooms = values[columns] * weights, np.append(flow.most, relaxation.fit[there]) * weights
    busy = np.flatnonzero(carried > _TINY)
    hops = list(zip(tails[busy].tolist(), heads[busy].tolist(), strict=True))
    for origin in origins.tolist():
        allowed = np.minimum(carried[busy], rooms[busy] * opened[origin]).tolist()
        if side := _bottleneck(hops, allowed, origin, sent[origin] - TUNING.least_breach):
            inside = np.zeros(len(sent) + 1, dtype=np.bool_)
            inside[side] = True
            ways = np.flatnonzero(inside[tails] & ~inside[heads])
            full = rooms[ways] * opened[origin] < carried[ways]
            yield Cut(
                np.append(columns[ways[~full]], [relaxation.instances[here, origin], relaxation.opening[origin]]),
                np.append(-weights[ways[~full]], [1 / counts[here], -rooms[ways[full]].sum()]),
                0,
            )


def _delay_cuts(
    relaxation: Relaxation, values: Floats, here: int, there: int, limit: float, *, backward: bool
) -> Iterator[Cut]:
    """Delay cuts: any share of one function needs an equal share of the linked function within the delay limit."""
    hosts, columns = relaxation.hosts, relaxation.instances
    sent, received = values[columns[here]] / hosts.counts[here], values[columns[there]] / hosts.counts[there]
    origins, nodes = np.flatnonzero(sent > _TINY), np.arange(len(sent))
    delays = hosts.metric(backward=backward, by_delay=True).between(origins, nodes, relaxation.deadline)
    near = (delays <= limit + DELAY_SLACK) | (origins[:, None] == nodes)
    groups = [[row] for row in np.flatnonzero(near @ received < sent[origins] - TUNING.least_breach).tolist()]
    if not groups:  # Origins may still compete for the same partners. Rows are numbered after the nodes.
        start, first, ends = len(nodes), len(nodes) + 1, np.flatnonzero(received > _TINY).tolist()
        hops = {(start, first + row): share for row, share in enumerate(sent[origins].tolist())}
        hops |= {(first + row, ends[end]): 2.0 for row, end in np.argwhere(near[:, ends]).tolist()}
        hops |= {(end, _SINK): received.item(end) for end in ends}
        if side := _bottleneck(list(hops), list(hops.values()), start, 1 - TUNING.least_breach):
            groups.append([node - first for node in side if node >= first])
    for rows in groups:
        reach = near[rows].any(axis=0)
        # Include every node that reaches only these partners, or the next solution would just move there.
        beyond = np.flatnonzero(~reach & (columns[there] >= 0))
        inside = hosts.metric(backward=not backward, by_delay=True).nearest(beyond) > limit + DELAY_SLACK
        weights = np.append(inside / hosts.counts[here], reach / -hosts.counts[there])
        yield Cut(np.append(columns[here], columns[there])[weights != 0], weights[weights != 0], 0)


def _bottleneck(hops: list[tuple[int, int]], rooms: list[float], start: int, amount: float) -> list[int]:
    """The nodes on the near side of a cut, if `amount` cannot flow from `start` to the sink.

    There are a few dozen hops, on which SciPy's maximum flow would spend longer checking its input.
    """
    left: defaultdict[int, dict[int, float]] = defaultdict(dict)
    for (tail, head), room in zip(hops, rooms, strict=True):
        left[tail][head] = room
        left[head].setdefault(tail, 0.0)
    while amount > 0:
        before, reached = {start: start}, [start]
        for node in reached:
            for head, room in left[node].items():
                if room > _TINY and head not in before:
                    before[head] = node
                    reached.append(head)
            if _SINK in before:
                break
        else:
            return reached
        path, node = [], _SINK
        while node != start:
            path.append((before[node], node))
            node = before[node]
        pushed = min(left[tail][head] for tail, head in path)
        for tail, head in path:
            left[tail][head] -= pushed
            left[head][tail] += pushed
        amount -= pushed
    return []
