"""A slice with `survives` for whose spares there is no room. It runs without them, and is owed them."""

from slicewright.model.booking import Booking, booking_of, difference
from slicewright.model.plan import Plan, Reason
from slicewright.model.request import Request
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance.moves import plan_again
from slicewright.planning.maintenance.parts import Live
from slicewright.planning.options import Options


def or_unprotected(
    plan: Plan, snapshot: Snapshot, part: Live, held: Booking, options: Options, *, explained: bool = True
) -> Plan:
    """`plan`, unless it is a rejection and the part can run without spares."""
    if plan.status == "accepted" or not part[0].survives:
        return plan
    bare = plan_again(snapshot, part, held, options, explained=explained, spareless=[part[0]])
    if not bare.unprotected:
        return bare if explained or bare.status == "accepted" else plan
    return bare.model_copy(update={"reason": lost_spare(part[0], plan.reason if explained else None)})


def lost_spare(part: Request, why: Reason | None) -> Reason:
    """`why` tells what stands in the way of a plan with spares."""
    why = why or Reason(code="no_capacity", message="", limit="survives")
    message = f"It has lost its spare: it keeps its promise, but losing one more {part.survives} could break it."
    return why.model_copy(update={"message": f"{message} {why.message}".strip()})


def only_drops_spares(part: Live, plan: Plan) -> bool:
    """Whether `plan` is just what maintenance would leave of a protected part, which may as well wait for that."""
    grown = difference(booking_of(part[0], plan), booking_of(*part))
    return bool(plan.unprotected) and not part[1].unprotected and all(more <= 0 for more in grown.values())


def unprotected_parts(live: Live) -> list[Request]:
    pairs = zip(live[0].parts(), live[1].allocations(), strict=False)
    return [part for part, allocation in pairs if allocation.unprotected]
