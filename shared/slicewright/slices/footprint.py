"""What one part of a slice takes. The ledger, quotas, bills, prices, usage and shaping all read it from here."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

from slicewright.model.booking import SCALE, link_key, node_key, units_up
from slicewright.model.plan import Allocation, Route
from slicewright.model.request import Request
from slicewright.model.topology import PODS

SLICES = ""  # Among a holding's amounts, the number of slices. No resource has this name.
Ends = tuple[str, str]  # The source and the target: two functions for a virtual link, two nodes for a hop.


@dataclass(frozen=True)
class Footprint:
    """Amounts in ledger units. It needs no topology, so a release returns exactly what was booked.

    `supply` says what the users get, wherever that runs: its keys are `node_key(function, resource)` and, for a
    virtual link, `link_key(source, target)`. The other two fields say where, and are empty until the part is placed.
    """

    supply: Mapping[str, int] = field(default_factory=dict)
    resources: Mapping[str, int] = field(default_factory=dict)  # By the ledger's key: node resource, hop or loopback.
    hops: Mapping[Ends, Mapping[Ends, int]] = field(default_factory=dict)  # By hop, then by virtual link.
    spare_bandwidth: int = 0  # Beside single points, where it adds nothing to the supply.

    @classmethod
    def of(cls, request: Request, allocation: Allocation) -> Self:
        sizes = {function.name: function.instance for function in request.functions}
        rates = {(link.source, link.target): link.instance for link in request.links}
        supply, resources = defaultdict[str, int](int), defaultdict[str, int](int)
        hops: dict[Ends, dict[Ends, int]] = {}
        for placement in allocation.placements:
            for resource, amount in sizes[placement.function].items():
                if units := units_up(amount) * placement.instances:
                    supply[node_key(placement.function, resource)] += units
                    resources[node_key(placement.node, resource)] += units
            if placement.pods:
                resources[node_key(placement.node, PODS)] += placement.pods * SCALE
        site_function = request.functions[request.site_function].name if request.sites else None
        homes = {(each.function, each.node): each.sites for each in allocation.placements if each.sites}
        for route in allocation.routes:
            link = route.source, route.target
            units = units_up(rates[link]) * route.units
            if not route.sites or _at_shared_end(route, site_function, homes):
                supply[link_key(*link)] += units
            if len(route.path) == 1:
                resources[link_key(route.path[0], route.path[0])] += units
            for hop in pairwise(route.path):
                resources[link_key(*hop)] += units
                carried = hops.setdefault(hop, {})
                carried[link] = carried.get(link, 0) + units
        if not allocation.single_points:
            return cls(dict(supply), dict(resources), hops)
        spare = 0
        for link, rate in rates.items():  # No more than its copies get past a single point, however wide the rest is.
            supply[link_key(*link)] = units_up(rate) * (copies := allocation.copies or 0)
            spare += units_up(rate) * (_widest(allocation, link) - copies)
        return cls(dict(supply), dict(resources), hops, spare)

    @classmethod
    def unplaced(cls, request: Request, instances: Sequence[int], units: Sequence[int]) -> Self:
        """With so many instances of each function, and so many units of each virtual link."""
        supply = {
            node_key(function.name, resource): units_up(amount) * count
            for function, count in zip(request.functions, instances, strict=True)
            for resource, amount in function.instance.items()
            if amount
        }
        for link, count in zip(request.links, units, strict=True):
            supply[link_key(link.source, link.target)] = units_up(link.instance) * count
        return cls(supply)

    @cached_property
    def totals(self) -> Counter[str]:
        """By the name of the resource. `bandwidth` is that of the virtual links, so a move does not change it."""
        totals = +Counter(bandwidth=self.spare_bandwidth)
        for key, units in self.supply.items():
            totals[key.rpartition("\t")[2]] += units
        return totals

    def within(self, other: "Footprint") -> bool:
        """Whether no function and no virtual link takes more than it does in `other`."""
        return all(units <= other.supply.get(key, 0) for key, units in self.supply.items())


def _at_shared_end(route: Route, site_function: str | None, homes: Mapping[Ends, Mapping[str, float]]) -> bool:
    """With sites a route is one stretch of the way. A virtual link's bandwidth counts once, at a shared function."""
    end = (route.target, route.path[-1]) if route.source == site_function else (route.source, route.path[0])
    return not homes.get(end, {}).keys().isdisjoint(route.sites or ())


def _widest(allocation: Allocation, link: Ends) -> int:
    """The most units that a virtual link has side by side: from all its source's hosts, or from any other node."""
    hosts = {each.node for each in allocation.placements if each.function == link[0]}
    leaving = Counter[str | None]()
    for route in allocation.routes:
        if (route.source, route.target) == link:
            leaving[None if route.path[0] in hosts else route.path[0]] += route.units
    return max(leaving.values(), default=0)


def site_supply(request: Request, allocation: Allocation) -> dict[str, dict[str, int]]:
    """By the keys of `Footprint.supply`, then by served site: the most that the site alone can ask for.

    That is its own instances of the site function, and for a virtual link the narrowest booking on its way.
    """
    function, unserved = request.functions[request.site_function], allocation.unserved
    rates = {(link.source, link.target): units_up(link.instance) for link in request.links}
    supply = defaultdict[str, dict[str, int]](dict)
    for placement in allocation.placements:
        if placement.function == function.name and placement.node not in unserved:
            for resource, amount in function.instance.items():
                supply[node_key(function.name, resource)][placement.node] = units_up(amount) * placement.instances
    for route in allocation.routes:
        narrowest, units = supply[link_key(route.source, route.target)], rates[route.source, route.target] * route.units
        for site, fraction in (route.sites or {}).items():
            if fraction and site not in unserved:
                whole = round(units / fraction)
                narrowest[site] = min(narrowest.get(site, whole), whole)
    return dict(supply)


def in_whole_units(amounts: Mapping[str, int]) -> dict[str, float]:
    """Ledger units as cores, GB and Gbit/s."""
    return {name: units / SCALE for name, units in amounts.items() if name != SLICES}


class Holding(NamedTuple):
    """What a part counts for against its tenant's quota over [start, end), in ledger units."""

    start: int
    end: int
    amounts: dict[str, int]


def peak(holdings: Iterable[Holding], start: int, end: int) -> Counter[str]:
    """The most of each amount that is held at one time within [start, end)."""
    steps = [
        (time, sign, holding.amounts)
        for holding in holdings
        if holding.start < end and start < holding.end
        for time, sign in ((holding.start, 1), (holding.end, -1))
    ]
    held, most = Counter[str](), Counter[str]()
    for _, sign, amounts in sorted(steps, key=lambda step: step[:2]):
        for name, amount in amounts.items():
            held[name] += sign * amount
            most[name] = max(most[name], held[name])
    return most
