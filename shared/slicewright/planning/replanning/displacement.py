"""Which slices a change of topology leaves without a valid plan."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from slicewright.model.booking import Booking, key_label, total
from slicewright.model.plan import Allocation
from slicewright.model.request import Request
from slicewright.model.topology import PODS
from slicewright.planning.capacity.network import UNLIMITED, Network
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.placement.allocation import recovered, with_pods
from slicewright.planning.placement.delays import longest_delay
from slicewright.planning.placement.problem import DELAY_SLACK, Problem
from slicewright.planning.placement.sites.pieces import Pieces
from slicewright.planning.placement.sites.stretches import recovered_ways
from slicewright.planning.placement.survival.check import outlasts
from slicewright.planning.placement.survival.losses import Protection
from slicewright.planning.replanning.change import rank
from slicewright.planning.sizing.branching import pattern_of
from slicewright.planning.sizing.copies import Size
from slicewright.planning.sizing.hosts import host_limits
from slicewright.planning.sizing.sized_chain import SizedChain
from slicewright.planning.sizing.sized_sites import SizedSites
from slicewright.slices.slice import Part, Slice

PartName = tuple[str, int]  # A slice's id, and a position among its parts.
_EXACT = 2**62  # Above this, the ledger's 64-bit sums may overflow.


def displaced(snapshot: Snapshot, slices: Sequence[Slice], shrunk: Collection[str]) -> dict[PartName, str]:
    """The cause for each part that must be placed again, in the order of service.

    `snapshot` is on the new topology and holds the bookings of `slices`, which come in order of arrival. `shrunk`
    has the keys whose capacity fell. On other resources, reaching into the reserve does not displace a slice.
    """
    now = snapshot.now
    parts = [((each.id, n), part) for each in slices for n, part in enumerate(each.parts) if part.end > now]
    ranked = dict(sorted(parts, key=lambda named: rank(named[1], now)))
    causes = {
        name: cause
        for name, part in ranked.items()
        if part.placed and (cause := next(_faults(snapshot.network, part, now), None))
    }
    staying = {name: part.booking for name, part in ranked.items() if name not in causes}
    without = snapshot.minus(total(ranked[name].booking for name in causes))
    causes |= _crowded_out(without, staying, frozenset(shrunk))
    return {name: causes[name] for name in ranked if name in causes}


def _faults(network: Network, part: Part, now: int) -> Iterator[str]:
    for key in part.footprint.resources:
        if key not in network.index or network.drained[network.index[key]]:
            yield network.out_of_service(key)
            return
    yield from _broken_limits(network, part.request, part.allocation)
    if closure := network.windows.closure(part.booking, now):
        yield closure.cause


def _broken_limits(network: Network, request: Request, allocation: Allocation) -> Iterator[str]:
    def labels(node: str) -> dict[str, str]:
        return network.topology.nodes[network.node_index[node]].labels

    wanted = {function.name: host_limits(network, request, function) for function in request.functions}
    for placement in allocation.placements:
        for kind, allowed in wanted[placement.function].items():
            if not allowed[network.node_index[placement.node]]:
                lost = "lies in the area" if kind == "area" else f"has the labels that {placement.function} needs"
                yield f"node {placement.node} no longer {lost}"
    for placement in allocation.placements if PODS in network.node_resources else ():
        if placement.pods != with_pods(network, request, placement).pods:
            yield f"node {placement.node} {'no longer' if placement.pods else 'now'} limits its pods"
    if request.max_delay_ms is not None or any(link.max_delay_ms is not None for link in request.links):
        yield from _late(network, request, allocation)
    if coverage := request.coverage:
        chain = SizedChain.of(request, pattern_of(request), "exact")
        group_size = chain.pattern.group_size[list(wanted).index(coverage.function)]
        covering = [placement for placement in allocation.placements if placement.function == coverage.function]
        for area, least in chain.areas().items():
            there = sum(each.instances for each in covering if labels(each.node).get(coverage.label) == area)
            if there < least * group_size:
                yield f"{coverage.function} no longer covers the area {area}"
    if request.survives and not allocation.unprotected and not _still_survives(network, request, allocation):
        what = "cover its areas after" if request.coverage else "survive"
        yield f"it would no longer {what} the loss of any {request.survives} or risk group"


def _late(network: Network, request: Request, allocation: Allocation) -> Iterator[str]:
    if allocation.sites:
        sized = SizedSites.among(request, tuple(site.node for site in allocation.sites))
        pieces = Pieces(_with_any_room(network, sized), sized)
        complete = pieces.complete(recovered_ways(pieces, allocation)[0])
        for site in (site for site, whole in zip(allocation.sites, complete, strict=True) if site.served and not whole):
            yield f"the way from {site.node} is now over a limit on delay"
        return
    booked = _as_booked(request, allocation)
    problem, embedding = _with_any_room(network, booked), recovered(booked, network, allocation)
    for way, limit in problem.chain.delay_limits():
        if (delay := longest_delay(problem, embedding, way)) > limit + DELAY_SLACK:
            names = " → ".join([request.links[way[0]].source, *(request.links[link].target for link in way)])
            yield f"a route of {names} now takes {delay:.6g} ms, over its {limit:.6g} ms"


def _still_survives(network: Network, request: Request, allocation: Allocation) -> bool:
    """Only labels and risk groups can have changed that. The check is slow, so it runs only where they matter."""
    assert request.survives
    if not (request.coverage or network.risk_groups):
        return True
    embedding = recovered(sized := _as_booked(request, allocation), network, allocation)
    protection = Protection(network, request.survives, embedding.single_points)
    if not request.coverage:
        groups = [loss for loss in protection.losses_of(embedding) if isinstance(loss, str)]
        plain, items = (
            replace(protection, single_points=(*embedding.single_points, *groups)),
            protection.amounts(embedding),
        )
        if not groups or set(protection.casualties(items)) == set(plain.casualties(items)):
            return True
    if not embedding.single_points:  # Then its copies include the spares.
        sized = SizedChain.of(request, sized.pattern, "exact")
    return outlasts(_with_any_room(network, sized), embedding, protection)


def _as_booked(request: Request, allocation: Allocation) -> SizedChain:
    """Sizing each slice again would take most of the time of a change."""
    return SizedChain(request, pattern_of(request), Size(0, allocation.copies or 1, 0))


def _with_any_room(network: Network, sized: SizedChain) -> Problem:
    return Problem(network, np.full(len(network.keys), UNLIMITED), sized.chain(network))


def _crowded_out(snapshot: Snapshot, bookings: dict[PartName, Booking], shrunk: frozenset[str]) -> dict[PartName, str]:
    """The parts that no longer fit on overbooked resources. Those earlier in `bookings` keep their room first."""
    network = snapshot.network
    overfull = {network.keys[index] for index in np.flatnonzero(snapshot.impacted())} & shrunk
    overfull |= {network.keys[index] for index in np.flatnonzero(snapshot.booked() > network.capacity)}
    sums: Counter[str] = Counter()  # A loopback that had no limit can hold more than the ledger's arrays can count.
    for slot, amount in total(bookings.values()).items():
        sums[slot.key] += amount
    overfull |= {key for key, amount in sums.items() if amount > _EXACT and network.limited[network.index[key]]}
    shares = {
        name: share
        for name, booking in bookings.items()
        if (share := {slot: amount for slot, amount in booking.items() if slot.key in overfull})
    }
    snapshot = snapshot.minus(total(shares.values()))
    causes = {}
    for name, share in shares.items():
        full = (slot.key for slot in share if not snapshot.fits({slot: share[slot]}, reserved=slot.key in shrunk))
        if key := next(full, None):
            causes[name] = f"{key_label(key)} no longer has room for it"
        else:
            snapshot = snapshot.plus(share)
    return causes
