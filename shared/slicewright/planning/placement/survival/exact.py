"""Integer programs that see all groups at once, and so avoid the traps of placing them in turn."""

import math
from collections.abc import Collection, Iterable

import numpy as np

from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.problem import Embedding, Loss, Problem
from slicewright.planning.placement.survival.groups import booked
from slicewright.planning.placement.survival.losses import Amounts, Item, Protection, in_order
from slicewright.planning.placement.survival.model import Columns, Model, most_of, per_copy


def items_on(problem: Problem, nodes: Collection[int]) -> list[Item]:
    """All that could be booked on `nodes` and between them. Routes are single hops, so delay limits are ignored."""
    chain = problem.chain
    fitting = (np.flatnonzero(problem.fitting(index)).tolist() for index in range(len(chain.functions)))
    hosts = [{node for node in each if node in nodes} for each in fitting]
    items = [Item("instance", index, (node,)) for index, each in enumerate(hosts) for node in sorted(each)]
    hops = [hop for hop in problem.network.arc_index if hop[0] in nodes and hop[1] in nodes]
    for index, link in enumerate(chain.links):
        items += [Item("route", index, (node,)) for node in sorted(hosts[link.source] & hosts[link.target])]
        items += [Item("hop", index, hop) for hop in hops]
    return items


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
    found, _ = model.solve(below, math.inf if problem.first_fit else 1e-7, short=True)
    return _read(problem, protection, model, columns) if found else None


def relaxation(
    problem: Problem, protection: Protection, losses: Iterable[Loss], below: float, deadline: Deadline
) -> tuple[Embedding | None, float]:
    """A bound over the whole network, and an embedding that may well not survive.

    It heeds only `losses`, ignores delays, and lets what is left of the routes be joined up anew.
    """
    losses = in_order(losses)
    items = items_on(problem, range(len(problem.network.node_ids)))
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
        model.within(left, columns)
    model.pay_hosts(*layers)
    return model, columns


def _read(problem: Problem, protection: Protection, model: Model, columns: Columns) -> Embedding:
    return booked(problem, protection, model.amounts(columns)) if protection.single_points else model.embedding(columns)
