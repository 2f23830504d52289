"""Integer programs that see all groups at once, and so avoid the traps of placing them in turn."""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from slicewright.model.request import Survives
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.problem import DELAY_SLACK, Embedding, Path, Problem
from slicewright.planning.placement.survival.groups import merged
from slicewright.planning.placement.survival.losses import Amounts, Item, Loss, casualties
from slicewright.planning.placement.survival.model import Columns, Model, most_of, per_copy
from slicewright.planning.sizing.chain import Chain

_PATHS = 1500  # Tried for one virtual link with a delay limit, the quickest first.


def items_on(problem: Problem, nodes: Collection[int], *, timed: bool = True) -> list[Item]:
    """All that could be booked on `nodes` and between them. Unless `timed`, delay limits are ignored."""
    chain = problem.chain
    fitting = (np.flatnonzero(problem.fitting(index)).tolist() for index in range(len(chain.functions)))
    hosts = [{node for node in each if node in nodes} for each in fitting]
    items = [Item("instance", index, (node,)) for index, each in enumerate(hosts) for node in sorted(each)]
    hops = [hop for hop in problem.network.arc_index if hop[0] in nodes and hop[1] in nodes]
    for index, link in enumerate(chain.links):
        items += [Item("route", index, (node,)) for node in sorted(hosts[link.source] & hosts[link.target])]
        if link.max_delay_ms is None or not timed:
            items += [Item("hop", index, hop) for hop in hops]
        else:
            paths = islice(_paths(problem, hops, hosts[link.source], link.max_delay_ms), _PATHS)
            items += [Item("route", index, path) for path in paths if path[-1] in hosts[link.target]]
    return items


def _paths(problem: Problem, hops: list[tuple[int, int]], starts: set[int], limit: float) -> Iterator[Path]:
    network, onward = problem.network, defaultdict(list)
    for hop in hops:
        onward[hop[0]].append((hop[1], float(network.arc_delay[network.arc_index[hop]])))
    queue: list[tuple[float, int, Path]] = [(0.0, 0, (node,)) for node in sorted(starts)]
    while queue:
        delay, length, path = heapq.heappop(queue)
        if length:
            yield path
        if not length or path[-1] != path[0]:
            for node, more in onward[path[-1]]:
                if node not in path[1:] and delay + more <= limit + DELAY_SLACK:
                    heapq.heappush(queue, (delay + more, length + 1, (*path, node)))


def disjoint_groups(
    problem: Problem, survives: Survives, groups: Sequence[Chain], items: list[Item], below: float, deadline: Deadline
) -> Embedding | None:
    """The cheapest embedding in which each node, or each link, serves one group. The search is complete for two."""
    model, layers = Model(problem, deadline), list[Columns]()
    owners: defaultdict[Loss, list[int]] = defaultdict(list)
    for chain in groups:
        layers.append(columns := model.booked(most_of(problem, items, chain.copies)))
        model.join(columns, chain, chain.copies, chain.copies)
        for loss, uses in _uses(columns, survives).items():
            owners[loss].append(owner := model.program.column(0, 1))
            for (kind, position), using in uses.items():
                model.only_if(owner, using, math.inf if kind == "instance" else chain.units(chain.links[position]))
    for switches in owners.values():
        model.program.row(0, 1, dict.fromkeys(switches, 1))
    for sharing in [layers] if survives == "link" else [[layer] for layer in layers]:
        model.pay_hosts(*sharing)
    found, _ = model.solve(below, _gap(problem), short=len(groups) > 2 and below < math.inf)
    return merged(problem, [model.embedding(layer) for layer in layers]) if found else None


def _uses(columns: Columns, survives: Survives) -> dict[Loss, dict[tuple[str, int], list[int]]]:
    """For each loss, its columns by function or link. A hop counts where it ends: what leaves a node was there."""
    uses: dict[Loss, dict[tuple[str, int], list[int]]] = {}
    for item, column in columns.items():
        for loss in [item.nodes[1:]] if (item.kind, survives) == ("hop", "node") else sorted(item.losses(survives)):
            uses.setdefault(loss, {}).setdefault(item[:2], []).append(column)
    return uses


def cheapest_of(
    problem: Problem,
    survives: Survives,
    most: Amounts,
    deadline: Deadline,
    below: float = math.inf,
    least: Amounts | None = None,
) -> Embedding | None:
    """The cheapest choice, between `least` and `most` of each item, that leaves the chain's copies after any loss.

    Its groups may differ in size, and may overlap.
    """
    model, columns = _with_losses(problem, survives, most, casualties(most, survives), deadline)
    for item, amount in (least or {}).items():
        model.program.limit(columns[item], amount, most[item])
    return model.embedding(columns) if model.solve(below, _gap(problem), short=True)[0] else None


def relaxation(
    problem: Problem, survives: Survives, losses: Iterable[Loss], below: float, deadline: Deadline
) -> tuple[Embedding | None, float]:
    """A bound over the whole network, and an embedding that may well not survive.

    It heeds only `losses`, ignores delays, and lets what is left of the routes be joined up anew.
    """
    losses = sorted(losses)
    items = items_on(problem, range(len(problem.network.node_ids)), timed=False)
    # The copies that are left after each loss, added up, are all that a cheapest embedding can have.
    most = most_of(problem, items, problem.chain.copies * max(len(losses), 1))
    lost = [frozenset(item for item in most if loss in item.losses(survives)) for loss in losses]
    model, columns = _with_losses(problem, survives, most, lost, deadline)
    found, bound = model.solve(below)
    return model.embedding(columns) if found else None, bound


def _with_losses(
    problem: Problem, survives: Survives, most: Amounts, lost: list[frozenset[Item]], deadline: Deadline
) -> tuple[Model, Columns]:
    model, chain = Model(problem, deadline), problem.chain
    copies = model.join(columns := model.booked(most), chain, chain.copies, chain.copies * max(len(lost), 2))
    for item, column in columns.items():
        if item.losses(survives):  # What can be lost is at most the spares' share. No flow can go round that.
            each = per_copy(chain, item)
            model.program.row(-math.inf, -each * chain.copies, {column: 1, copies: -each})
    needed, layers = most_of(problem, most, chain.copies), [columns]
    for gone in lost:
        layers.append(left := model.free({item: n for item, n in needed.items() if item not in gone}))
        model.join(left, chain, chain.copies, chain.copies)
        model.within(left, columns)
    model.pay_hosts(*layers)
    return model, columns


def _gap(problem: Problem) -> float:
    return math.inf if problem.first_fit else 1e-7
