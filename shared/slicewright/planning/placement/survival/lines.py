"""The cheapest protection of a line between two endpoints, as a flow of least cost.

With s spare units, n + s units flow from end to end, and no node or link may carry more than s. For one unit this is
Suurballe's pair of disjoint paths; for more, it also finds three paths or four where those are cheaper.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from slicewright.arrays import Mask
from slicewright.planning.placement.auto.graph import graph_of, leaf_arcs
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.problem import Embedding, Loss, Problem
from slicewright.planning.placement.survival.exact import items_on
from slicewright.planning.placement.survival.groups import booked
from slicewright.planning.placement.survival.losses import Item, Protection, room_without
from slicewright.planning.placement.survival.model import Model, most_of, per_copy


def is_line(problem: Problem) -> bool:
    return len(problem.chain.functions) == 2 and not any(function.size for function in problem.chain.functions)


def protected_line(
    problem: Problem, protection: Protection, plain: Embedding, deadline: Deadline
) -> tuple[Embedding | None, float]:
    """An embedding, and a lower bound that equals its cost. Both ignore risk groups and delay, so check it."""
    points = [loss for loss in protection.single_points if not isinstance(loss, str)]
    chain, nodes = problem.chain, np.arange(len(problem.network.node_ids))
    if not points:
        found, bound = _flow(problem, protection, nodes >= 0, deadline)
        return found and booked(problem, protection, protection.amounts(found)), bound
    if any(np.count_nonzero(function.most) > 1 for function in chain.functions):
        return None, 0
    # Every path passes the single points, so the legs between them are protected each on its own.
    index, path = next(iter(plain.routes))
    path = path[:: 1 if chain.links[index].source == 0 else -1]
    stops = [node for node in path if node in (path[0], path[-1]) or any(node in point for point in points)]
    amounts, bound = Counter({Item("instance", f, (node,)): n for (f, node), n in plain.instances.items()}), 0.0
    for ends in pairwise(stops):
        pinned = (replace(f, most=(nodes == at) * f.count) for f, at in zip(chain.functions, ends, strict=True))
        leg = replace(problem, chain=replace(chain, functions=tuple(pinned)))
        between = _reached(problem, ends[0], [(stop,) for stop in stops if stop not in ends])
        found, least = _flow(leg, protection, between, deadline)
        bound += least
        if not found:
            break
        amounts.update({item: n for item, n in protection.amounts(found).items() if item.kind == "hop"})
    # A point may be single only because the other ways are too thin or too slow. Then a plan can go partly round it.
    exact = not any(_reached(problem, path[0], [point])[path[-1]] for point in points)
    return booked(problem, protection, amounts), bound if exact else 0


def _reached(problem: Problem, start: int, without: Collection[Loss]) -> Mask:
    """The nodes that links with any room join to `start`, in either direction."""
    network = problem.network
    weights = np.where(room_without(network, problem.room, without)[network.arc_resource] > 0, 1, math.inf)
    there, back = (graph_of(network, way).nearest(weights, np.array([start])) for way in (False, True))
    return np.asarray(np.minimum(there, back) < math.inf)


def _flow(problem: Problem, protection: Protection, nodes: Mask, deadline: Deadline) -> tuple[Embedding | None, float]:
    chain, model = problem.chain, Model(problem, deadline)
    of_use = (leaf_arcs(problem.network)[0] < 0) | np.any([function.most > 0 for function in chain.functions], axis=0)
    items = items_on(problem, set(np.flatnonzero(nodes & of_use).tolist()))
    columns = model.booked(most_of(problem, items, 2 * chain.copies))
    copies = model.join(columns, chain, chain.copies, 2 * chain.copies)
    through: defaultdict[tuple[Loss, Item], list[int]] = defaultdict(list)
    for item, column in columns.items():
        for loss in protection.losses(item.nodes):
            if not isinstance(loss, str) and (item.kind != "hop" or loss != item.nodes[:1]):
                through[loss, item._replace(nodes=())].append(column)
                if item.kind == "instance":  # What starts at a node passes through it as much as what arrives.
                    for index in (at for at, link in enumerate(chain.links) if link.source == item.position):
                        through[loss, Item("hop", index, ())] += [column] * chain.links[index].per_source
    for (_, item), crossing in through.items():
        each = per_copy(chain, item)
        model.program.row(-math.inf, -each * chain.copies, {**Counter(crossing), copies: -each})
    found, bound = model.solve_flow(copies, chain.copies, 2 * chain.copies)
    return model.embedding(columns) if found else None, bound
