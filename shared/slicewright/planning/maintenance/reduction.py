"""Changes that ask for no more than the slice was promised. Giving back always works, whatever prices have done."""

import math
from collections.abc import Mapping

from slicewright.model.booking import SCALE, booking_of, interval
from slicewright.model.periods import as_of, combined, parts_over
from slicewright.model.plan import Allocation, Plan
from slicewright.model.request import NOTES, Request
from slicewright.planning.admission.valuation import Valuation
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance.parts import Live, part_of
from slicewright.planning.maintenance.resize import Replanning
from slicewright.planning.options import Options
from slicewright.planning.sizing.branching import RatioError, pattern_of
from slicewright.planning.sizing.sized_chain import SizedChain

_ROUNDING = 1 + 1e-9  # Between two sums of the same cost.
_UNBOOKED = NOTES | {"income"}


def reduced(snapshot: Snapshot, live: Live, request: Request, options: Options) -> Plan | None:
    """The plan for `request`, or None if it asks for more than `live` or cuts the income by more than it saves.

    `snapshot` must not hold the slice's own booking. A part that had no place still has none.
    """
    now, parts = snapshot.now, request.parts()[parts_over(request, snapshot.now) :]
    origins = [origin_of(live, part, now, options) for part in parts]
    if not parts or None in origins:
        return None
    allocations: list[Allocation] = []
    for part, old in zip(parts, filter(None, origins), strict=True):
        plan = _trimmed(snapshot, old, part, options)
        if old[1].placements and not plan.placements:
            return None
        allocations.append(Allocation(**combined(part, [plan]) | {"start": part.start, "end": part.end}))
    fields = {"income": request.income, "promised_probability": request.success_probability}
    plan = as_of(request, live[1].model_copy(update=combined(request, allocations) | fields), now)
    valuation = Valuation.of(snapshot, live[1])
    if request.income < live[0].income or valuation.cost_horizon:  # An end may lie beyond the horizon.
        before, after = (
            math.fsum(_cost(snapshot.network, part) * valuation.weight(part[0]) for part in _parts_ahead(each, now))
            for each in (live, (request, plan))
        )
        if after > (request.income + max(before - live[0].income, 0)) * _ROUNDING:
            return None
    return plan


def _parts_ahead(live: Live, now: int) -> list[Live]:
    return [part_of(live, index, now) for index in range(parts_over(live[0], now), len(live[0].parts()))]


def origin_of(live: Live, part: Request, now: int, options: Options) -> Live | None:
    """The old part that lasts as long as `part` and is at least as large."""
    start, end = interval(part)
    for index, old in enumerate(live[0].parts()):
        if interval(old)[0] <= max(start, now) and end <= interval(old)[1]:
            found = part_of(live, index, now)
            return found if _same(old, part) or _smaller(part, found, options) else None
    return None


def _same(old: Request, new: Request) -> bool:
    return all(value == getattr(new, name) for name, value in old if name not in _UNBOOKED)


def _smaller(new: Request, old: Live, options: Options) -> bool:
    functions, links = {f.name: f for f in old[0].functions}, {(k.source, k.target): k for k in old[0].links}
    for function in new.functions:
        had = functions.get(function.name)
        if not (had and _within(function.instance, had.instance)):
            return False
        if not function.node_labels.items() <= had.node_labels.items():
            return False
        if function.nodes and not (had.nodes and set(had.nodes) <= set(function.nodes)):
            return False
    for link in new.links:
        was = links.get((link.source, link.target))
        if not was or link.instance > was.instance or _delay(link.max_delay_ms) < _delay(was.max_delay_ms):
            return False
    if new.branching != old[0].branching or new.coverage not in (None, old[0].coverage):
        return False
    if new.area not in (None, old[0].area):
        return False
    if new.survives not in (None, old[0].survives) and old[0].survives != "node":  # A link is lost with either end.
        return False
    try:
        copies = SizedChain.of(new, pattern_of(new), options.sizing).copies
    except RatioError:
        return False
    booked = None if new.survives else old[1].copies  # Spares cannot serve more users and still be spares.
    return copies <= (booked or SizedChain.of(old[0], pattern_of(old[0]), options.sizing).copies)


def _within(amounts: Mapping[str, float], limits: Mapping[str, float]) -> bool:
    return all(amount <= limits.get(name, 0) for name, amount in amounts.items())


def _delay(limit: float | None) -> float:
    return math.inf if limit is None else limit


def _trimmed(snapshot: Snapshot, old: Live, part: Request, options: Options) -> Plan:
    if not old[1].placements or _same(old[0], part):
        return old[1]
    # Any plan will do that costs no more than staying put.
    staying = _cost(snapshot.network, old) * Valuation.of(snapshot, old[1]).weight(part)
    affordable = part.model_copy(update={"income": staying * _ROUNDING})
    held, spareless = booking_of(*old), [affordable] if old[1].unprotected else []
    return Replanning(snapshot, *old, affordable, options, held, explained=False, spareless=spareless).plan()


def _cost(network: Network, part: Live) -> float:
    """At today's prices."""
    hosts = {network.node_index[placement.node] for placement in part[1].placements}
    amounts = (amount / SCALE * network.price[network.index[slot.key]] for slot, amount in booking_of(*part).items())
    return math.fsum([*network.fixed_cost[list(hosts)], *amounts])
