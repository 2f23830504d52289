"""Capacity checks that prove, without solving, that a chain cannot fit, and say what is missing."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from slicewright.arrays import Ints, Mask
from slicewright.model.booking import SCALE, key_fields, key_label, link_key, node_key
from slicewright.model.plan import Shortfall
from slicewright.planning.capacity.network import UNLIMITED, Network
from slicewright.planning.sizing.chain import Chain, ChainFunction

_IN_WORDS = 3


def shortfall(resource: str, needed: int, available: int, function: str | None = None) -> Shortfall:
    """Builds a `Shortfall` from amounts in ledger units."""
    short = (needed - available) / SCALE
    return Shortfall(
        resource=resource, function=function, needed=needed / SCALE, available=available / SCALE, short=short
    )


def at_place(found: Shortfall, key: str) -> Shortfall:
    """With the node or link of this resource."""
    return found.model_copy(update=key_fields(key))


def place_key(found: Shortfall) -> str | None:
    """The reverse of `at_place`."""
    if found.source and found.target:
        return link_key(found.source, found.target)
    return found.node and node_key(found.node, found.resource)


def in_words(shortfalls: Sequence[Shortfall]) -> str:
    def what(item: Shortfall) -> str:
        return f"{'Gbit/s on' if item.source else 'of'} {key_label(key) if (key := place_key(item)) else item.resource}"

    more = f"; and {len(shortfalls) - _IN_WORDS:,} more" * (len(shortfalls) > _IN_WORDS)
    words = (
        f"{item.function or 'the slice'} needs {item.needed:.6g} {what(item)} "
        f"but can get only {item.available:.6g} ({item.short:.6g} short)"
        for item in shortfalls[:_IN_WORDS]
    )
    return "; ".join(words) + more


def counted_shortfalls(network: Network, room: Ints, chain: Chain) -> list[Shortfall]:
    """Returns a shortfall for each function that cannot fit alone, and each resource that is short in total."""
    needed = node_totals(chain)
    if _roomy(network, room, chain, needed):
        return []
    found = []
    users: dict[str, Mask] = {}
    for function in chain.functions:
        hosts = capable(network, function) & (function.most > 0)
        if missing := function_shortfall(network, room, function, hosts, function.count):
            found.append(missing)
        for name in function.size:  # Without any host, it is not for lack of this that it cannot run.
            users[name] = users.get(name, False) | (hosts if hosts.any() else network.has(name))
    named = {item.resource for item in found}
    for name, amount in needed.items():
        if name not in named and (total := _sum_up_to(_rooms(network, room, name, users[name]), amount)) < amount:
            found.append(shortfall(name, amount, total))
    return found


def node_totals(chain: Chain) -> Counter[str]:
    """What all the instances take of each resource."""
    totals: Counter[str] = Counter()
    for function in chain.functions:
        for name, size in function.size.items():
            totals[name] += size * function.count
    return totals


def _roomy(network: Network, room: Ints, chain: Chain, needed: Counter[str]) -> bool:
    """A quick test for the common case: each function's hosts have room for the whole chain's use of its resources."""
    if not needed.keys() <= network.node_resources.keys() or max(needed.values(), default=0) >= UNLIMITED:
        return False
    rooms = {name: room[network.node_resources[name]] * network.has(name) for name in needed}
    for function in chain.functions:
        fitting = function.most
        for name, size in function.size.items():
            fitting = np.minimum(fitting, rooms[name] // size)
        instances = int(fitting.sum())
        if any(instances * size < needed[name] for name, size in function.size.items()):
            return False
    return True


def function_shortfall(
    network: Network, room: Ints, function: ChainFunction, hosts: Mask, count: int
) -> Shortfall | None:
    """Returns what `hosts` lack for `count` instances, or None. Only room for whole instances counts as available."""
    if not function.size:
        return None
    alone = {name: _rooms(network, room, name, hosts) // min(size, UNLIMITED) for name, size in function.size.items()}
    if (fitting := _sum_up_to(np.minimum.reduce(list(alone.values())), count)) == count:
        return None

    def blame(name: str) -> tuple[int, int]:
        """How many would fit with plenty of this resource, and how scarce it is by itself."""
        others = [each for other, each in alone.items() if other != name]
        return _sum_up_to(np.minimum.reduce(others), count) if others else count, -_sum_up_to(alone[name], count)

    # With no host at all, the rarest resource is to blame.
    name = max(alone, key=lambda name: (blame(name), -np.count_nonzero(network.has(name))))
    return shortfall(name, count * function.size[name], fitting * function.size[name], function.name)


def capable(network: Network, function: ChainFunction) -> Mask:
    """The nodes that have every resource which the function takes."""
    nodes: Mask = np.ones(len(network.node_ids), dtype=np.bool_)
    for name in function.size:
        nodes &= network.has(name)
    return nodes


def _sum_up_to(amounts: Ints, enough: int) -> int:
    """The exact sum, or `enough` if that is less. A large network's sum could overflow 64 bits."""
    return enough if amounts.sum(dtype=np.float64) > 2 * enough else min(sum(amounts.tolist()), enough)


def _rooms(network: Network, room: Ints, name: str, hosts: Mask) -> Ints:
    return room[network.node_resources[name][hosts]] if name in network.node_resources else room[:0]
