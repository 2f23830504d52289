"""Embeddings that build on what a slice already holds, so that the copies which are running stay where they are."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from slicewright.planning.placement.deadline import OutOfTime
from slicewright.planning.placement.delays import is_late
from slicewright.planning.placement.embedding import priced
from slicewright.planning.placement.lp.highs import SolverError
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import COST_SLACK, Embedding, Problem
from slicewright.planning.placement.survival.check import copies_in, is_enough, outlasts, whole_copies
from slicewright.planning.placement.survival.exact import cheapest_of
from slicewright.planning.placement.survival.groups import beside, booked, group_of, together
from slicewright.planning.placement.survival.losses import Amounts, Protection, amounts_of
from slicewright.planning.placement.survival.model import most_of
from slicewright.planning.sizing.branching import MOST_INSTANCES

_NEW_GROUPS = 3


def usable(problem: Problem, protection: Protection, old: Embedding) -> Amounts:
    """As much of each old item as the network, the room and the chain's limits still allow."""
    arcs = problem.network.arc_index
    routes = {
        route: units
        for route, units in old.routes.items()
        if all(hop in arcs for hop in pairwise(route[1])) and not is_late(problem, replace(old, routes={route: units}))
    }
    had = protection.amounts(replace(old, routes=routes))
    return {item: min(had[item], most) for item, most in most_of(problem, had, MOST_INSTANCES).items() if had[item]}


def still_running(problem: Problem, had: Amounts) -> Embedding | None:
    """All the whole copies in `had`, if they keep the promise."""
    left = whole_copies(problem, had, problem.chain.copies)
    return left if left and is_enough(problem, left) else None


def trimmed(placer: Placer, problem: Problem, protection: Protection, had: Amounts) -> Embedding | None:
    """The cheapest part of `had` that survives. If all of it does there is an answer, however little time is left."""
    left = booked(problem, protection, had) if protection.single_points else still_running(problem, had)
    if not (left and outlasts(problem, left, protection)):
        return None
    with suppress(OutOfTime, SolverError):
        less = cheapest_of(problem, protection, had, placer.deadline, left.cost - 1e-6)
        if less and less.cost < left.cost and outlasts(problem, less, protection):
            return less
    return left


def extended(
    placer: Placer, problem: Problem, protection: Protection, had: Amounts, free: Embedding | None
) -> Embedding | None:
    """One within the budget that keeps all the instances in `had`, or else those of its whole copies.

    It may borrow hosts and routes from `free`, which survives but pays no heed to what is there.
    """
    with suppress(OutOfTime, SolverError):
        for found in _extensions(placer, problem, protection, had, free):
            if found and found.cost <= problem.budget + COST_SLACK and outlasts(problem, found, protection):
                return found
    return None


def _extensions(
    placer: Placer, problem: Problem, protection: Protection, had: Amounts, free: Embedding | None
) -> Iterator[Embedding | None]:
    left = whole_copies(problem, had, 1) or priced(problem, {}, {})
    topped = _topped_up(placer.share(0.5), problem, protection, had, left)
    items = had | protection.amounts(topped) | (protection.amounts(free) if free else {})
    most = most_of(problem, items, problem.chain.copies * 2)
    pins = [
        {item: min(n, most[item]) for item, n in kept.items() if item.kind == "instance"}
        for kept in (had, amounts_of(left))
    ]
    for least in pins[: 1 + (pins[0] != pins[1])]:
        with suppress(OutOfTime, SolverError):
            yield cheapest_of(problem, protection, most, placer.deadline.share(0.6), problem.budget + 1e-6, least)
    yield topped


def _topped_up(placer: Placer, problem: Problem, protection: Protection, had: Amounts, left: Embedding) -> Embedding:
    """`left` with new groups that make up for its worst loss, on the old hosts if possible."""
    hosts = np.zeros((len(problem.chain.functions), len(problem.network.node_ids)), dtype=np.int64)
    for item in had:
        if item.kind == "instance":
            hosts[item.position, item.nodes[0]] = 1
    groups = [left] if left.instances else []
    for _ in range(_NEW_GROUPS):
        if (lacking := problem.chain.copies - _fewest_left(problem, protection, left)) <= 0:
            break
        chain = group_of(problem.chain, lacking, 1)
        at_home = tuple(replace(each, most=each.most * old) for each, old in zip(chain.functions, hosts, strict=True))
        choices = (replace(chain, functions=at_home), chain)
        found = (beside(placer.share(0.5), problem, protection, groups, each) for each in choices)
        if not (group := next(filter(None, found), None)):
            break
        left = together(problem, protection, groups := [*groups, group])
    return left


def _fewest_left(problem: Problem, protection: Protection, embedding: Embedding) -> int:
    amounts = protection.amounts(embedding)
    losses = protection.casualties(amounts) or [frozenset()]
    rests = ({item: n for item, n in amounts.items() if item not in lost} for lost in losses)
    lefts = (whole_copies(problem, rest, 1) for rest in rests)
    return min(copies_in(problem, left) if left else 0 for left in lefts)
