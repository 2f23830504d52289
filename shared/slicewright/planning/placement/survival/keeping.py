"""Embeddings that build on what a slice already holds, so that the copies which are running stay where they are."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from slicewright.model.request import Survives
from slicewright.planning.placement.deadline import OutOfTime
from slicewright.planning.placement.embedding import late_links, priced
from slicewright.planning.placement.lp.highs import SolverError
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import COST_SLACK, Embedding, Instances, Problem, Routes
from slicewright.planning.placement.survival.check import copies_in, is_enough, outlasts, whole_copies
from slicewright.planning.placement.survival.exact import cheapest_of
from slicewright.planning.placement.survival.groups import beside, group_of, merged
from slicewright.planning.placement.survival.losses import Amounts, amounts_of, casualties
from slicewright.planning.placement.survival.model import most_of
from slicewright.planning.sizing.branching import MOST_INSTANCES

_NEW_GROUPS = 3


def usable(problem: Problem, instances: Instances, routes: Routes) -> Amounts:
    """As much of each old item as the network, the room and the chain's limits still allow."""
    arcs = problem.network.arc_index
    routes = {
        route: units
        for route, units in routes.items()
        if all(hop in arcs for hop in pairwise(route[1])) and not late_links(problem, {route: units})
    }
    had = amounts_of(Embedding(instances, routes, math.nan))
    return {item: min(had[item], most) for item, most in most_of(problem, had, MOST_INSTANCES).items() if had[item]}


def still_running(problem: Problem, had: Amounts) -> Embedding | None:
    """All the whole copies in `had`, if they keep the promise."""
    left = whole_copies(problem, had, problem.chain.copies)
    return left if left and is_enough(problem, left) else None


def trimmed(placer: Placer, problem: Problem, survives: Survives, had: Amounts) -> Embedding | None:
    """The cheapest part of `had` that survives. If all of it does there is an answer, however little time is left."""
    left = still_running(problem, had)
    if not (left and outlasts(problem, left, survives)):
        return None
    with suppress(OutOfTime, SolverError):
        less = cheapest_of(problem, survives, had, placer.deadline, left.cost - 1e-6)
        if less and less.cost < left.cost and outlasts(problem, less, survives):
            return less
    return left


def extended(
    placer: Placer, problem: Problem, survives: Survives, had: Amounts, free: Embedding | None
) -> Embedding | None:
    """One within the budget that keeps all the instances in `had`, or else those of its whole copies.

    It may borrow hosts and routes from `free`, which survives but pays no heed to what is there.
    """
    with suppress(OutOfTime, SolverError):
        for found in _extensions(placer, problem, survives, had, free):
            if found and found.cost <= problem.budget + COST_SLACK and outlasts(problem, found, survives):
                return found
    return None


def _extensions(
    placer: Placer, problem: Problem, survives: Survives, had: Amounts, free: Embedding | None
) -> Iterator[Embedding | None]:
    left = whole_copies(problem, had, 1) or priced(problem, {}, {})
    topped = _topped_up(placer.share(0.5), problem, survives, had, left)
    items = had | amounts_of(topped) | (amounts_of(free) if free else {})
    most = most_of(problem, items, problem.chain.copies * 2)
    pins = [
        {item: min(n, most[item]) for item, n in kept.items() if item.kind == "instance"}
        for kept in (had, amounts_of(left))
    ]
    for least in pins[: 1 + (pins[0] != pins[1])]:
        with suppress(OutOfTime, SolverError):
            yield cheapest_of(problem, survives, most, placer.deadline.share(0.6), problem.budget + 1e-6, least)
    yield topped


def _topped_up(placer: Placer, problem: Problem, survives: Survives, had: Amounts, left: Embedding) -> Embedding:
    """`left` with new groups that make up for its worst loss, on the old hosts if possible."""
    hosts = np.zeros((len(problem.chain.functions), len(problem.network.node_ids)), dtype=np.int64)
    for item in had:
        if item.kind == "instance":
            hosts[item.position, item.nodes[0]] = 1
    for _ in range(_NEW_GROUPS):
        if (lacking := problem.chain.copies - _fewest_left(problem, survives, left)) <= 0:
            break
        chain = group_of(problem.chain, lacking, 1)
        at_home = tuple(replace(each, most=each.most * old) for each, old in zip(chain.functions, hosts, strict=True))
        choices = (replace(chain, functions=at_home), chain)
        found = (beside(placer.share(0.5), problem, survives, [left], each) for each in choices)
        if not (group := next(filter(None, found), None)):
            break
        left = merged(problem, [left, group])
    return left


def _fewest_left(problem: Problem, survives: Survives, embedding: Embedding) -> int:
    amounts = amounts_of(embedding)
    rests = ({item: n for item, n in amounts.items() if item not in lost} for lost in casualties(amounts, survives))
    lefts = (whole_copies(problem, rest, 1) for rest in rests)
    return min((copies_in(problem, left) if left else 0 for left in lefts), default=copies_in(problem, embedding))
