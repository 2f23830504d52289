"""Measures what a chain that does not fit is short of, and where."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Collection
from copy import copy
from dataclasses import replace

import numpy as np

from slicewright.arrays import Ints
from slicewright.model.plan import Shortfall
from slicewright.planning.capacity.network import UNLIMITED, Network
from slicewright.planning.placement.embedding import overdrawn, usage
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Embedding, Loss, Problem
from slicewright.planning.placement.shortfalls import at_place, counted_shortfalls, node_totals, shortfall
from slicewright.planning.placement.survival.losses import room_without
from slicewright.planning.sizing.chain import Chain
from slicewright.planning.sizing.sized_chain import SizedChain

BANDWIDTH = "bandwidth"
LISTED = 20  # Places in a reason's shortfalls.


def missing(placer: Placer, chain: Chain, room: Ints, lost: Collection[Loss] = ()) -> list[Shortfall]:
    """What is short at the places that the chain cannot avoid, and then what counting shows to be short anywhere."""
    network, found = placer.network, []
    room = room_without(network, room, lost)
    plenty = room_without(network, ample(network, chain, room, totals(chain)), lost)
    if network.drained.any() and placer.any_fit(chain, in_service := plenty * ~network.drained).embedding:
        plenty = in_service  # A drained node is no way round a full one.
    for resource, (needed, function) in _unavoidable(placer, chain, room, plenty).items():
        found.append(at_place(shortfall("", needed, int(room[resource]), function), network.keys[resource]))
        room[resource] = needed
    return sorted(found, key=lambda each: each.available / each.needed) + counted_shortfalls(network, room, chain)


def _unavoidable(placer: Placer, chain: Chain, room: Ints, plenty: Ints) -> dict[int, tuple[int, str | None]]:
    """The resources that every embedding overdraws, each with the least that one takes and the function that does."""
    problem = Problem(placer.network, room, chain)

    def over(embedding: Embedding | None) -> set[int]:
        used = usage(problem, embedding.instances, embedding.routes) if embedding else {}
        return set(overdrawn(placer.network, used, room))

    def fit_within(resources: Collection[int]) -> Embedding | None:
        return placer.any_fit(chain, np.where(np.isin(np.arange(len(room)), [*resources]), room, plenty)).embedding

    suspects, found = over(fit_within(())), dict[int, tuple[int, str | None]]()
    if len(suspects) > 1 and fit_within(suspects):
        return found
    while suspects and len(found) < LISTED:
        suspects.remove(resource := min(suspects))
        priced = copy(placer.network)  # The cheapest embedding then takes the least of this resource.
        priced.price, priced.fixed_cost = (np.arange(len(room)) == resource) * 1.0, priced.fixed_cost * 0
        least = replace(placer, network=priced).share(0.5).cheapest(chain, plenty)
        if not least.embedding:
            continue
        suspects &= (short := over(least.embedding))
        if resource in short and not fit_within([resource]):
            needed = usage(problem, least.embedding.instances, least.embedding.routes)[resource]
            takers = {
                chain.functions[index].name
                for index, node in least.embedding.instances
                if resource in usage(problem, {(index, node): 1}, {})
            }
            found[resource] = needed, takers.pop() if len(takers) == 1 else None
    return found


def unpacked(placer: Placer, sized: SizedChain, room: Ints) -> tuple[int, list[Shortfall]]:
    """How many copies fit, and which resources stop the rest. For when every count suffices but no placement does."""
    network, chain, copies = placer.network, sized.chain(placer.network), sized.size.copies

    def too_many(count: int) -> bool:
        return placer.any_fit(sized.at(count).chain(network), room).status == "infeasible"

    needed, most = totals(chain), bisect_left(range(1, copies), True, key=too_many)
    names = sorted(needed, key=lambda name: _strain(network, room, name, needed[name]))
    # A resource is cleared if the chain fits with plenty of the others alone. If time runs out, it stays a suspect.
    for name in list(names):
        others = [other for other in names if other != name]
        if others and placer.any_fit(chain, ample(network, chain, room, others)).embedding:
            names = others
    available = totals(sized.at(most).chain(network))
    return most, [
        shortfall(name, needed[name], min(available[name], needed[name] * most // copies)) for name in names[::-1]
    ]


def totals(chain: Chain) -> Counter[str]:
    """What the chain takes of each resource, with bandwidth counted once from end to end."""
    found = node_totals(chain)
    for link in chain.links:
        found[BANDWIDTH] += link.size * chain.units(link)
    return found


def ample(network: Network, chain: Chain, room: Ints, names: Collection[str]) -> Ints:
    """`room` with as much of these resources as the chain and its spares could ever take, wherever they exist."""
    more, needed = room.copy(), totals(chain)
    for name in names:
        resources = _resources(network, name)
        more[resources] = np.maximum(room[resources], min(2 * needed[name], UNLIMITED))
    return more


def _resources(network: Network, name: str) -> Ints:
    resources = network.node_resources.get(name, np.zeros(0, dtype=np.int64))
    if name == BANDWIDTH:
        resources = np.concatenate([resources, network.arc_resource, network.loopback])
    return resources[resources >= 0]


def _strain(network: Network, room: Ints, name: str, needed: int) -> float:
    resources = _resources(network, name)
    return needed / (1 + float(room[resources[network.limited[resources]]].sum(dtype=np.float64)))
