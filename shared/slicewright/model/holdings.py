"""Internal. What a slice counts for against its tenant's quota. Unlike a booking, it does not change with a move."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from slicewright.model.booking import SCALE, interval, units_up
from slicewright.model.periods import allocations_of
from slicewright.model.plan import LIVE, Plan
from slicewright.model.request import Request

SLICES = ""  # Among the amounts, the number of slices. No resource has this name.


class Holding(NamedTuple):
    start: int
    end: int
    amounts: dict[str, int]  # In ledger units.


def holdings_of(request: Request, plan: Plan, lost: Mapping[str, int] | None = None) -> list[Holding]:
    """One for each part. A part is still owed a place or a spare that it has `lost`, so it counts as what it had."""
    if plan.status not in LIVE:
        return []
    sizes = {function.name: function.instance for function in request.functions}
    rates = {(link.source, link.target): link.instance for link in request.links}
    holdings = []
    for part, allocation in zip(request.parts(), allocations_of(request, plan), strict=True):
        amounts = Counter({} if allocation.placements else lost)
        for placement in allocation.placements:
            for resource, amount in sizes[placement.function].items():
                amounts[resource] += units_up(amount) * placement.instances
        for route in allocation.routes:
            amounts["bandwidth"] += units_up(rates[route.source, route.target]) * route.units
        if allocation.unprotected:  # Spares at most double a part, which may have shrunk since.
            amounts |= Counter(lost) & (amounts + amounts)
        holdings.append(Holding(*interval(part), {**+amounts, SLICES: SCALE}))
    return holdings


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
