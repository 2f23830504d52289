"""What can be lost, and what goes with it."""

from collections.abc import Collection, Iterable
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from slicewright.arrays import Ints
from slicewright.model.request import Survives
from slicewright.planning.capacity.network import Network
from slicewright.planning.placement.problem import Embedding, Path

Loss = tuple[int, ...]  # A node, or the two ends of a link in rising order.


class Item(NamedTuple):
    """Something booked in whole numbers: a function's instances, or a virtual link's units on a path or one arc."""

    kind: Literal["instance", "route", "hop"]
    position: int  # Of its function or link.
    nodes: Path

    def losses(self, survives: Survives) -> set[Loss]:
        """Those that take it away."""
        if survives == "node":
            return {(node,) for node in self.nodes}
        return {(min(hop), max(hop)) for hop in pairwise(self.nodes)}


Amounts = dict[Item, int]


def amounts_of(embedding: Embedding) -> Amounts:
    instances = {Item("instance", function, (node,)): n for (function, node), n in embedding.instances.items()}
    return instances | {Item("route", link, path): units for (link, path), units in embedding.routes.items()}


def losses_of(embedding: Embedding, survives: Survives) -> set[Loss]:
    return {loss for item in amounts_of(embedding) for loss in item.losses(survives)}


def casualties(items: Iterable[Item], survives: Survives) -> list[frozenset[Item]]:
    """What each loss takes, leaving out a loss that takes only part of what another does."""
    taken: dict[Loss, set[Item]] = {}
    for item in items:
        for loss in sorted(item.losses(survives)):
            taken.setdefault(loss, set()).add(item)
    distinct = list(dict.fromkeys(map(frozenset, taken.values())))
    return [each for each in distinct if not any(each < other for other in distinct)]


def room_without(network: Network, room: Ints, losses: Collection[Loss]) -> Ints:
    room, nodes = room.copy(), [loss[0] for loss in losses if len(loss) == 1]
    for resources in (*network.node_resources.values(), network.loopback):
        room[[resource for resource in resources[nodes].tolist() if resource >= 0]] = 0
    room[network.arc_resource[np.isin(network.arc_source, nodes) | np.isin(network.arc_target, nodes)]] = 0
    for loss in losses:
        for hop in (loss, loss[::-1]):
            if hop in network.arc_index:
                room[network.arc_resource[network.arc_index[hop[0], hop[1]]]] = 0
    return room


def loss_label(network: Network, loss: Loss) -> str:
    names = [network.node_ids[node] for node in loss]
    return f"node {names[0]}" if len(names) == 1 else f"the link between {names[0]} and {names[1]}"
