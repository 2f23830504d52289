"""Disjoint groups of copies: how to divide a chain into them, and placing them one after another."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from slicewright.planning.placement.embedding import priced, usage
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Embedding, Loss, Problem
from slicewright.planning.placement.survival.losses import Amounts, Item, Protection, room_without
from slicewright.planning.placement.survival.model import per_copy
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


def together(problem: Problem, protection: Protection, groups: Sequence[Embedding]) -> Embedding:
    """What must be booked so that any group but one can run. Only beside single points do they share anything."""
    each = [protection.amounts(group) for group in groups]
    amounts = sum(map(Counter, each), Counter[Item]())
    for item, amount in amounts.items() if protection.single_points and len(groups) > 1 else ():
        needed = per_copy(problem.chain, item) * problem.chain.copies
        amounts[item] = min(amount - min(group.get(item, 0) for group in each), needed)
    return booked(problem, protection, amounts)


def booked(problem: Problem, protection: Protection, amounts: Amounts) -> Embedding:
    """The reverse of `Protection.amounts`. Hops become stretches, which end wherever routes part or meet."""
    instances = {(item.position, item.nodes[0]): n for item, n in amounts.items() if item.kind == "instance"}
    routes = {(item.position, item.nodes): n for item, n in amounts.items() if item.kind == "route"}
    for index, link in enumerate(problem.chain.links):
        hops = {item.nodes: n for item, n in amounts.items() if item[:2] == ("hop", index)}
        into, out = (Counter(hop[end] for hop in hops) for end in (1, 0))
        onward = {
            tail: head
            for tail, head in hops
            if into[tail] == out[tail] == 1 and not {(link.source, tail), (link.target, tail)} & instances.keys()
        }
        for path in sorted(hops, key=lambda hop: hop[0] in onward):
            if units := hops.pop(path, 0):
                while path[-1] in onward and hops.get(hop := (path[-1], onward[path[-1]])) == units:
                    path = (*path, hop[1])
                    del hops[hop]
                routes[index, path] = units
    return replace(priced(problem, instances, routes), single_points=protection.single_points)


def at_once(placer: Placer, problem: Problem, protection: Protection, spares: int, below: float) -> Embedding | None:
    """The chain and its spares, with no node or link direction holding more than the spares. It may not survive.

    Unlike groups placed in turn, it picks hosts that suit all of them.
    """
    spare, room = problem.chain.at(spares), problem.room.copy()
    whole = problem.chain.at(problem.chain.copies + spares)
    if protection.survives == "node":
        pairs = zip(whole.functions, spare.functions, strict=True)
        whole = replace(whole, functions=tuple(replace(f, most=np.minimum(one.most, one.count)) for f, one in pairs))
    else:
        arcs, widest = problem.network.arc_resource, max((k.size * spare.units(k) for k in spare.links), default=0)
        room[arcs] = np.minimum(room[arcs], widest)
    return (placer.any_fit(whole, room) if problem.first_fit else placer.cheapest(whole, room, below)).embedding


def beside(
    placer: Placer,
    problem: Problem,
    protection: Protection,
    placed: Sequence[Embedding],
    chain: Chain,
    banned: Collection[Loss] = (),
) -> Embedding | None:
    """One more group, which no loss takes together with any of those `placed`."""
    others, network = together(problem, protection, placed), problem.network
    room = room_without(network, problem.room, {*banned, *protection.losses_of(others)})
    for resource, amount in usage(problem, others.instances, {} if protection.single_points else others.routes).items():
        if network.limited[resource]:
            room[resource] = max(room[resource] - amount, 0)
    safe = {node for _, node in others.instances if not protection.losses((node,))}
    if paid := [node for index, node in others.instances if node in safe and chain.functions[index].size]:
        network = copy(network)
        network.fixed_cost = network.fixed_cost.copy()
        network.fixed_cost[paid] = 0
    placer = Placer(network, placer.options, placer.deadline)
    chains = [_sharing(chain, others, safe), chain] if protection.single_points and paid else [chain]
    found = ((placer.any_fit if problem.first_fit else placer.cheapest)(each, room).embedding for each in chains)
    return min(filter(None, found), key=lambda group: group.cost, default=None)


def _sharing(chain: Chain, others: Embedding, safe: Collection[int]) -> Chain:
    """Instances that no loss can take serve the new group too, so to that they are endpoints."""
    functions = list(chain.functions)
    for index, function in enumerate(functions):
        had = np.zeros_like(function.most)
        for (owner, node), count in others.instances.items():
            had[node] += count * (owner == index)
        if all(node in safe for node in np.flatnonzero(had).tolist()):
            functions[index] = replace(function, size={}, most=-(-had * function.count // had.sum()))
    return replace(chain, functions=tuple(functions))
