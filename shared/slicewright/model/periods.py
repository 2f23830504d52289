"""Internal. A plan as one allocation for each part of its request. An admitted slice may lack some of them."""

import math
from collections.abc import Sequence
from typing import Any

from slicewright.model.booking import interval
from slicewright.model.plan import Allocation, Plan
from slicewright.model.request import Request


def allocations_of(request: Request, plan: Plan) -> list[Allocation]:
    """One for each part. A part without a place has no placements."""
    if plan.placements:
        return list(plan.allocations())
    return [Allocation(start=part.start, end=part.end) for part in request.parts()]


def parts_over(request: Request, now: int) -> int:
    """How many parts have ended."""
    return sum(interval(part)[1] <= now for part in request.parts())


def unsound(request: Request, plan: Plan, now: int) -> list[int]:
    """The parts that are not over and are owed a place, or a better one."""
    allocations = allocations_of(request, plan)
    return [index for index in range(parts_over(request, now), len(allocations)) if not allocations[index].sound]


def combined(request: Request, allocations: Sequence[Allocation]) -> dict[str, Any]:
    """The fields of a plan that holds `allocations`, which are those of the request's last parts."""
    placed = [allocation for allocation in allocations if allocation.placements]
    largest = max(placed, key=lambda allocation: allocation.copies or 0, default=Allocation())
    fields = {name: getattr(largest, name) for name in Allocation.model_fields} | {"periods": None}
    if not (placed and request.periods):
        return fields
    over = request.periods[: len(request.periods) - len(allocations)]
    return fields | {
        "cost": round(math.fsum(allocation.cost or 0 for allocation in placed), 9),
        "cost_lower_bound": round(math.fsum(allocation.cost_lower_bound or 0 for allocation in placed), 9),
        "success_probability": min(allocation.success_probability or 0 for allocation in placed),
        "must_move_by": min(filter(None, (allocation.must_move_by for allocation in placed)), default=None),
        "unprotected": any(allocation.unprotected for allocation in placed) or None,
        "start": request.periods[0].start,
        "end": request.periods[-1].end,
        "periods": (*(Allocation(start=period.start, end=period.end) for period in over), *allocations),
    }


def as_of(request: Request, plan: Plan, now: int) -> Plan:
    """An admitted slice's plan with the status that its running or next part gives it.

    It is `accepted` while that part has a place, and keeps its `reason` while any part ahead is not sound.
    """
    over = min(parts_over(request, now), len(request.parts()) - 1)
    ahead = allocations_of(request, plan)[over:]
    fields = combined(request, ahead) if request.periods and plan.placements else {}
    fields["status"] = "accepted" if ahead[0].placements else "degraded"
    if all(allocation.sound for allocation in ahead):
        fields["reason"] = None
    return plan.model_copy(update=fields)
