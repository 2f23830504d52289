"""Disjoint groups of copies: how to divide a chain into them, and placing them one after another."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from slicewright.model.request import Survives
from slicewright.planning.placement.embedding import priced, usage
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Embedding, Path, Problem
from slicewright.planning.placement.survival.losses import Loss, losses_of, room_without
from slicewright.planning.sizing.chain import Chain

_COUNTS = (2, 3, 4, 5, 6, 7, 8, 9, 11, 13, 17, 25, 33, 49, 65)  # Of groups. Each step saves less than the one before.


def divisions(chain: Chain) -> Iterator[list[Chain]]:
    """Ever more and smaller groups, such that all but any one of them make up the chain."""
    for spare in dict.fromkeys(-(-chain.copies // (count - 1)) for count in _COUNTS):
        full, rest = divmod(chain.copies, spare)
        sizes = [spare] * (full + 1) + [rest] * bool(rest)
        yield [group_of(chain, size, len(sizes) - 1) for size in sizes]


def group_of(chain: Chain, size: int, left: int) -> Chain:
    """Each of the groups that are `left` after a loss has an equal part of the coverage."""
    functions = []
    for function in chain.functions:
        minimums = tuple(each._replace(least=-(-each.least // left)) for each in function.minimums)
        size = max(size, -(-sum(each.least for each in minimums) * chain.copies // function.count))
        functions.append(replace(function, minimums=minimums))
    return replace(chain, functions=tuple(functions)).at(size)


def merged(problem: Problem, groups: Sequence[Embedding]) -> Embedding:
    instances, routes = Counter[tuple[int, int]](), Counter[tuple[int, Path]]()
    for group in groups:
        instances.update(group.instances)
        routes.update(group.routes)
    return priced(problem, dict(instances), dict(routes))


def doubled(placer: Placer, problem: Problem, survives: Survives) -> Embedding | None:
    """Twice the chain, with no node or link direction holding more than all of it once. It may not survive.

    Unlike groups placed in turn, it picks hosts that suit both halves.
    """
    chain, room = problem.chain, problem.room.copy()
    twice = chain.at(2 * chain.copies)
    if survives == "node":
        pairs = zip(twice.functions, chain.functions, strict=True)
        twice = replace(twice, functions=tuple(replace(both, most=one.most) for both, one in pairs))
    else:
        arcs, widest = problem.network.arc_resource, max((k.size * chain.units(k) for k in chain.links), default=0)
        room[arcs] = np.minimum(room[arcs], widest)
    return (placer.any_fit if problem.first_fit else placer.cheapest)(twice, room).embedding


def beside(
    placer: Placer,
    problem: Problem,
    survives: Survives,
    placed: Sequence[Embedding],
    chain: Chain,
    banned: Collection[Loss] = (),
) -> Embedding | None:
    """One more group, which no loss takes together with any of those `placed`."""
    others, network = merged(problem, placed), problem.network
    room = room_without(network, problem.room, {*banned, *losses_of(others, survives)})
    for resource, amount in usage(problem, others.instances, others.routes).items():
        if network.limited[resource]:
            room[resource] = max(room[resource] - amount, 0)
    if survives == "link" and placed:  # Hosts may be shared, and are paid for once.
        network = copy(network)
        network.fixed_cost = network.fixed_cost.copy()
        network.fixed_cost[[node for _, node in others.instances]] = 0
    placer = Placer(network, placer.options, placer.deadline)
    outcome = placer.any_fit(chain, room) if problem.first_fit else placer.cheapest(chain, room, math.inf)
    return outcome.embedding
