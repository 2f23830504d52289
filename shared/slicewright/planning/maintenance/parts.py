"""The periods of an admitted slice, each as a slice of its own, so that trouble in one costs the others nothing."""

import math

from slicewright.model.booking import interval
from slicewright.model.periods import allocations_of, as_of, combined, parts_over, unsound
from slicewright.model.plan import Allocation, Plan
from slicewright.model.request import Request
from slicewright.planning.admission.decision import in_period
from slicewright.planning.capacity.reserves import NEAR

Live = tuple[Request, Plan]


def part_of(live: Live, index: int, now: int) -> Live:
    """One part, whose income is what the slice's other parts leave."""
    request, plan = live
    if not request.periods:
        return live
    allocations, over = allocations_of(request, plan), parts_over(request, now)
    others = (each.cost or 0 for n, each in enumerate(allocations) if n != index and n >= over)
    income = max(request.income - math.fsum(others), 0)
    status = "accepted" if allocations[index].placements else "degraded"
    fields = combined(part := request.parts()[index], [allocations[index]]) | {"status": status, "reason": None}
    return part.model_copy(update={"income": income}), plan.model_copy(update=fields)


def with_part(live: Live, index: int, decided: Plan, now: int) -> Plan:
    """The slice's plan once one part has the plan `decided`. A rejection leaves that part without a place."""
    request, plan = live
    if not request.periods:
        return as_of(request, decided.model_copy(update={"tenant": plan.tenant, "active": plan.active}), now)
    part, allocations, reason = request.parts()[index], allocations_of(request, plan), plan.reason
    allocations[index] = Allocation(**combined(part, [decided]) | {"start": part.start, "end": part.end})
    if decided.reason and index <= min(unsound(request, plan, now), default=index):
        reason = in_period(part, decided.reason)  # The plan explains its earliest gap.
    fields = combined(request, allocations) | {"reason": reason, "solve_seconds": decided.solve_seconds}
    return as_of(request, plan.model_copy(update=fields), now)


def rank(part: Request, now: int) -> tuple[bool, int]:
    """Sorts parts in their order of service; arrival settles ties.

    What runs or is about to comes first, whatever its priority: a later part still has time to find room.
    """
    return interval(part)[0] > now + NEAR, -part.priority
