"""What can be lost, and what goes with it."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from slicewright.arrays import Ints
from slicewright.model.request import Survives
from slicewright.planning.capacity.network import Network
from slicewright.planning.placement.problem import Embedding, Loss, Path


class Item(NamedTuple):
    """Something booked in whole numbers: a function's instances, or a virtual link's units on a path or one arc."""

    kind: Literal["instance", "route", "hop"]
    position: int  # Of its function or link.
    nodes: Path


Amounts = dict[Item, int]


def amounts_of(embedding: Embedding) -> Amounts:
    instances = {Item("instance", function, (node,)): n for (function, node), n in embedding.instances.items()}
    return instances | {Item("route", link, path): units for (link, path), units in embedding.routes.items()}


@dataclass(frozen=True, eq=False)
class Protection:
    """The losses that a slice must survive: any one node or link, as it asks, and any one risk group."""

    network: Network
    survives: Survives
    single_points: tuple[Loss, ...] = ()  # Left out.

    def losses(self, nodes: Path) -> set[Loss]:
        """Those that take away something on these nodes and on the hops between them."""
        places, hops = [(node,) for node in nodes], list(pairwise(nodes))
        found: set[Loss] = {name for place in (*places, *hops) for name in self.network.risk_groups.get(place, ())}
        if self.survives == "node":  # A link is lost with either end, unless both are left out.
            found.update(places)
            hops = [hop for hop in hops if all((end,) in self.single_points for end in hop)]
        found.update((min(hop), max(hop)) for hop in hops)
        return found.difference(self.single_points)

    def losses_of(self, embedding: Embedding) -> set[Loss]:
        return {loss for item in amounts_of(embedding) for loss in self.losses(item.nodes)}

    def casualties(self, items: Iterable[Item]) -> list[frozenset[Item]]:
        """What each loss takes, leaving out a loss that takes only part of what another does."""
        taken: dict[Loss, set[Item]] = {}
        for item in items:
            for loss in in_order(self.losses(item.nodes)):
                taken.setdefault(loss, set()).add(item)
        distinct = list(dict.fromkeys(map(frozenset, taken.values())))
        return [each for each in distinct if not any(each < other for other in distinct)]

    def amounts(self, embedding: Embedding) -> Amounts:
        """Where there are single points, copies share stretches of their routes, so those are booked hop by hop."""
        amounts = Counter[Item]()
        for item, amount in amounts_of(embedding).items():
            hops = [Item("hop", item.position, hop) for hop in pairwise(item.nodes) if self.single_points]
            for each in hops or [item]:
                amounts[each] += amount
        return dict(amounts)


def in_order(losses: Iterable[Loss]) -> list[Loss]:
    """Nodes, then links, then risk groups."""
    return sorted(losses, key=lambda loss: (3 if isinstance(loss, str) else len(loss), loss))


def room_without(network: Network, room: Ints, losses: Collection[Loss]) -> Ints:
    places = [each for loss in losses if not isinstance(loss, str) for each in (loss, loss[::-1])]
    if names := {loss for loss in losses if isinstance(loss, str)}:
        places += [place for place, groups in network.risk_groups.items() if not names.isdisjoint(groups)]
    room, nodes = room.copy(), [place[0] for place in places if len(place) == 1]
    for resources in (*network.node_resources.values(), network.loopback):
        room[[resource for resource in resources[nodes].tolist() if resource >= 0]] = 0
    room[network.arc_resource[np.isin(network.arc_source, nodes) | np.isin(network.arc_target, nodes)]] = 0
    room[network.arc_resource[[network.arc_index[hop[0], hop[1]] for hop in places if hop in network.arc_index]]] = 0
    return room
