"""Embeddings that build on what a slice already holds, so that the copies which are running stay where they are."""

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
from slicewright.planning.placement.survival.losses import Amounts, Protection
from slicewright.planning.placement.survival.model import most_of
from slicewright.planning.sizing.branching import MOST_INSTANCES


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
    found: list[Embedding | None] = []
    with suppress(OutOfTime, SolverError):
        found.append(topped := _topped_up(placer.share(0.5), problem, protection, had))
        items = had | protection.amounts(topped) | (protection.amounts(free) if free else {})
        most = most_of(problem, items, problem.chain.copies * 2)
        kept = {item: min(n, most[item]) for item, n in had.items() if item.kind == "instance"}
        found.insert(0, cheapest_of(problem, protection, most, placer.deadline.share(0.6), problem.budget + 1e-6, kept))
    affordable = (each for each in found if each and each.cost <= problem.budget + COST_SLACK)
    return next((each for each in affordable if outlasts(problem, each, protection)), None)


def _topped_up(placer: Placer, problem: Problem, protection: Protection, had: Amounts) -> Embedding:
    """The whole copies in `had`, and a new group that makes up for their worst loss, on the old hosts if possible."""
    left = whole_copies(problem, had, 1) or priced(problem, {}, {})
    if (lacking := problem.chain.copies - _fewest_left(problem, protection, left)) <= 0:
        return left
    hosts = np.zeros((len(problem.chain.functions), len(problem.network.node_ids)), dtype=np.bool_)
    for item in had:
        if item.kind == "instance":
            hosts[item.position, item.nodes[0]] = True
    groups, chain = [left] if left.instances else [], group_of(problem.chain, lacking, 1)
    found = (beside(placer.share(0.5), problem, protection, groups, each) for each in (chain.on([*hosts]), chain))
    return together(problem, protection, [*groups, group]) if (group := next(filter(None, found), None)) else left


def _fewest_left(problem: Problem, protection: Protection, embedding: Embedding) -> int:
    amounts = protection.amounts(embedding)
    losses = protection.casualties(amounts) or [frozenset()]
    rests = ({item: n for item, n in amounts.items() if item not in lost} for lost in losses)
    lefts = (whole_copies(problem, rest, 1) for rest in rests)
    return min(copies_in(problem, left) if left else 0 for left in lefts)
