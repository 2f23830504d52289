"""Internal. Where a virtual link's packets go at each node. It reads hops, as a route may be only a stretch."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from slicewright.model.booking import SCALE, link_key
from slicewright.model.plan import Allocation
from slicewright.model.request import Request
from slicewright.model.shaping import Flow
from slicewright.slices.footprint import Ends
from slicewright.slices.slice import Part


def flows_at(node: str, request: Request, part: Part) -> Iterator[Flow]:
    """The virtual links that leave `node`."""
    hops, behind = part.footprint.hops, {each.name: each.prefixes or () for each in request.functions}
    for link in sorted({link for hop, carried in hops.items() if hop[0] == node for link in carried}):
        units = {hop: carried[link] for hop, carried in hops.items() if link in carried}
        sources, targets = _hosts(part, link)
        unsteered, measured = _unknown(link, behind), False
        if not unsteered:
            if len(sources) == 1 and not sources & targets:
                measured = node in sources
            else:
                measured = next((hop[0] for hop in whole_hops(part)[link]), None) == node
            ahead = _without_cycles(units)
            unsteered = _ambiguous(request, link[1], sources & {at for at, _ in units}, targets, ahead)
            units = units if unsteered else ahead
        next_hops = {to: amount / SCALE for (at, to), amount in sorted(units.items()) if at == node}
        if next_hops:
            yield Flow(
                slice=request.id,
                source=link[0],
                target=link[1],
                source_prefixes=behind[link[0]],
                target_prefixes=behind[link[1]],
                next_hops=next_hops,
                downstream=() if unsteered else tuple(sorted(_reached({node}, units) - {node})),
                spare=bool(request.survives and not part.allocation.unprotected),
                measured=measured,
                unsteered=unsteered,
            )


def whole_hops(part: Part) -> defaultdict[Ends, list[Ends]]:
    """By virtual link, the hops that all of its traffic crosses."""
    found, partial = defaultdict[Ends, list[Ends]](list), _partial_hops(part.allocation)
    for hop, carried in part.footprint.hops.items():
        for link, units in carried.items():
            whole = hop not in partial and units == part.footprint.supply.get(link_key(*link))
            # Beside single points, each of two ways has all the units, and only some of the packets.
            if whole and not (part.allocation.single_points and _avoidable(part, link, hop)):
                found[link].append(hop)
    return found


def _avoidable(part: Part, link: Ends, hop: Ends) -> bool:
    sources, targets = _hosts(part, link)
    others = [each for each, carried in part.footprint.hops.items() if link in carried and each != hop]
    return bool(_reached(sources, others) & targets)


def _reached(nodes: set[str], hops: Collection[Ends]) -> set[str]:
    while further := {to for at, to in hops if at in nodes} - nodes:
        nodes = nodes | further
    return nodes


def _hosts(part: Part, link: Ends) -> list[set[str]]:
    return [{each.node for each in part.allocation.placements if each.function == end} for end in link]


def _partial_hops(allocation: Allocation) -> set[Ends]:
    """Hops that some served site's traffic avoids. Stretches are sized apart, so their units do not show that."""
    served = [site.node for site in allocation.sites or () if site.served]
    return {
        hop
        for route in allocation.routes
        if any((route.sites or {}).get(site, 0) < 1 - 1e-9 for site in served)
        for hop in pairwise(route.path)
    }


def _unknown(link: Ends, behind: Mapping[str, tuple[str, ...]]) -> str | None:
    """Why its packets cannot be told from others."""
    for function in link:
        if not behind[function]:
            return f"{function} has no prefixes"
    here, there = ({":" in prefix for prefix in behind[function]} for function in link)
    return None if here & there else f"the prefixes of {link[0]} and {link[1]} have no IP version in common"


def _without_cycles(units: Mapping[Ends, int]) -> dict[Ends, int]:
    """Routes that cross in opposite directions, or revisit a node, would loop once each node chooses by itself.

    Taking a cycle's narrowest amount off all its hops leaves what each node sends and receives as it was.
    """
    left = dict(units)
    while True:
        graph = TopologicalSorter[str]()
        for source, target in sorted(left):
            graph.add(target, source)
        try:
            graph.prepare()
        except CycleError as error:
            cycle = list(pairwise(error.args[1]))
        else:
            return left
        least = min(left[hop] for hop in cycle)
        for hop in cycle:
            left[hop] -= least
            if not left[hop]:
                del left[hop]


def _ambiguous(
    request: Request, target: str, origins: set[str], hosts: set[str], ahead: Mapping[Ends, int]
) -> str | None:
    """Why the addresses do not say where a packet goes next. Then no node steers, since steering a part could loop."""
    if request.sites and len(hosts) > 1 and request.functions[request.site_function].name == target:
        return f"the prefixes of {target} do not say which site a packet is for"
    senders = {source for source, _ in ahead}
    if both := senders & hosts:
        return f"some of it ends at {min(both)} and some goes on, with the same addresses"
    # Shared stretches are booked for less than their sum, so a cycle may have taken a node's only way on.
    if stranded := (origins | {to for _, to in ahead}) - senders - hosts:
        return f"its routes form a loop at {min(stranded)}"
    return None
