"""Integer programs that see all groups at once, and so avoid the traps of placing them in turn."""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.problem import DELAY_SLACK, Embedding, Loss, Path, Problem
from slicewright.planning.placement.survival.groups import booked, together
from slicewright.planning.placement.survival.losses import Amounts, Item, Protection, in_order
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
    problem: Problem,
    protection: Protection,
    groups: Sequence[Chain],
    items: list[Item],
    below: float,
    deadline: Deadline,
) -> Embedding | None:
    """The cheapest embedding of two groups in which each loss takes from one at most."""
    model, layers = Model(problem, deadline), list[Columns]()
    owners: defaultdict[Loss, list[int]] = defaultdict(list)
    for chain in groups:
        most = most_of(problem, items, chain.copies)
        layers.append(columns := model.free(most) if protection.single_points else model.booked(most))
        model.join(columns, chain, chain.copies, chain.copies)
        for loss, uses in _uses(columns, protection).items():
            owners[loss].append(owner := model.program.column(0, 1))
            for item, using in uses.items():
                model.only_if(owner, using, per_copy(chain, item) * chain.copies)
    for switches in owners.values():
        model.program.row(0, 1, dict.fromkeys(switches, 1))
    if protection.single_points:  # Only one runs at a time.
        shared = dict.fromkeys(each for layer in layers for item in layer for each in protection.booked_as(item))
        model.pay_hosts(whole := model.booked(most_of(problem, shared, problem.chain.copies)))
        for layer in layers:
            model.within(layer, whole, protection)
    else:
        for sharing in [layers] if protection.survives == "link" else [[layer] for layer in layers]:
            model.pay_hosts(*sharing)
    found, _ = model.solve(below, _gap(problem))
    return together(problem, protection, [model.embedding(layer) for layer in layers]) if found else None


def _uses(columns: Columns, protection: Protection) -> dict[Loss, dict[Item, list[int]]]:
    """For each loss, sets of columns that together hold no more than all of one function or link."""
    uses: dict[Loss, dict[Item, list[int]]] = {}
    for item, column in columns.items():
        # A hop counts for the node where it ends: what leaves a node was there. It may cross a risk group twice.
        for loss in in_order(protection.losses(item.nodes) - ({item.nodes[:1]} if item.kind == "hop" else set())):
            kind = item if isinstance(loss, str) and item.kind == "hop" else item._replace(nodes=())
            uses.setdefault(loss, {}).setdefault(kind, []).append(column)
    return uses


def cheapest_of(
    problem: Problem,
    protection: Protection,
    most: Amounts,
    deadline: Deadline,
    below: float = math.inf,
    least: Amounts | None = None,
) -> Embedding | None:
    """The cheapest choice, between `least` and `most` of each item, that leaves the chain's copies after any loss.

    Its groups may differ in size, and may overlap.
    """
    model, columns = _with_losses(problem, protection, most, protection.casualties(most), deadline)
    for item, amount in (least or {}).items():
        model.program.limit(columns[item], amount, most[item])
    return _read(problem, protection, model, columns) if model.solve(below, _gap(problem), short=True)[0] else None


def relaxation(
    problem: Problem, protection: Protection, losses: Iterable[Loss], below: float, deadline: Deadline
) -> tuple[Embedding | None, float]:
    """A bound over the whole network, and an embedding that may well not survive.

    It heeds only `losses`, ignores delays, and lets what is left of the routes be joined up anew.
    """
    losses = in_order(losses)
    items = items_on(problem, range(len(problem.network.node_ids)), timed=False)
    # The copies that are left after each loss, added up, are all that a cheapest embedding can have.
    most = most_of(problem, items, problem.chain.copies * max(len(losses), 1))
    lost = [frozenset(item for item in most if loss in protection.losses(item.nodes)) for loss in losses]
    model, columns = _with_losses(problem, protection, most, lost, deadline)
    found, bound = model.solve(below)
    return _read(problem, protection, model, columns) if found else None, bound


def _with_losses(
    problem: Problem, protection: Protection, most: Amounts, lost: list[frozenset[Item]], deadline: Deadline
) -> tuple[Model, Columns]:
    model, chain = Model(problem, deadline), problem.chain
    columns = model.booked(most)
    if not protection.single_points:  # Then all that is booked makes whole copies.
        copies = model.join(columns, chain, chain.copies, chain.copies * max(len(lost), 2))
        for item, column in columns.items():
            if protection.losses(item.nodes):  # What can be lost is at most the spares' share.
                each = per_copy(chain, item)
                model.program.row(-math.inf, -each * chain.copies, {column: 1, copies: -each})
    needed, layers = most_of(problem, most, chain.copies), [columns]
    for gone in lost or [frozenset()]:
        layers.append(left := model.free({item: n for item, n in needed.items() if item not in gone}))
        model.join(left, chain, chain.copies, chain.copies)
        model.within(left, columns, protection)
    model.pay_hosts(*layers)
    return model, columns


def _read(problem: Problem, protection: Protection, model: Model, columns: Columns) -> Embedding:
    return booked(problem, protection, model.amounts(columns)) if protection.single_points else model.embedding(columns)


def _gap(problem: Problem) -> float:
    return math.inf if problem.first_fit else 1e-7
