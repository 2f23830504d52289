"""Internal. What a slice has booked for each of its demands, and when."""

from collections import Counter

from slicewright.model.base import Output
from slicewright.model.booking import SCALE, interval, link_key, node_key, units_up
from slicewright.model.periods import allocations_of
from slicewright.model.plan import Plan
from slicewright.model.request import Request


class Supply(Output):
    """Over [start, end). The keys are those of resources, with functions for nodes."""

    start: int
    end: int
    copies: int
    amounts: dict[str, float]


def supplies(request: Request, plan: Plan, start: int, end: int) -> list[Supply]:
    """One for each part that has a place, cut to [start, end)."""
    sizes = {function.name: function.instance for function in request.functions}
    rates = {(link.source, link.target): link.instance for link in request.links}
    found = []
    for part, allocation in zip(request.parts(), allocations_of(request, plan), strict=False):
        first, last = max(interval(part)[0], start), min(interval(part)[1], end)
        if first >= last or not allocation.placements:
            continue
        units: Counter[str] = Counter()
        for placement in allocation.placements:
            for resource, amount in sizes[placement.function].items():
                units[node_key(placement.function, resource)] += units_up(amount) * placement.instances
        for route in allocation.routes:
            units[link_key(route.source, route.target)] += units_up(rates[route.source, route.target]) * route.units
        amounts = {key: amount / SCALE for key, amount in units.items() if amount}
        found.append(Supply(start=first, end=last, copies=allocation.copies or 1, amounts=amounts))
    return found
