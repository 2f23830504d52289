"""The plan for a slice whose tenant has changed its request."""

from slicewright.model.booking import booking_of
from slicewright.model.periods import allocations_of, as_of, combined, parts_over
from slicewright.model.plan import Allocation, Plan
from slicewright.model.request import Request
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance.healing import heal, sound_plan
from slicewright.planning.maintenance.parts import Live
from slicewright.planning.maintenance.reduction import origin_of, reduced
from slicewright.planning.maintenance.resize import replan
from slicewright.planning.options import Options


def changed(snapshot: Snapshot, live: Live, request: Request, options: Options) -> Plan:
    """A rejection if something more is asked for than fits. `snapshot` must not hold the slice's own booking.

    A part that has no place and asks for no more stands in nobody's way: it is tried, and otherwise stays as it is.
    """
    plan = reduced(snapshot, live, request, options) or _around_gaps(snapshot, live, request, options)
    if plan is None:
        return replan(snapshot, *live, request, options, _spareless(snapshot, live, request, options))
    if plan.status == "rejected":
        return plan
    holding = snapshot.plus(booking_of(request, plan))
    healed = heal((request, plan), snapshot.now, lambda part: sound_plan(holding, part, options))
    return healed.plan if healed else plan


def _spareless(snapshot: Snapshot, live: Live, request: Request, options: Options) -> list[Request]:
    """The periods that have lost their spares and ask for no more, which must not hold up a change to another."""
    if not (request.periods and live[1].unprotected):
        return []
    origins = ((part, origin_of(live, part, snapshot.now, options)) for part in request.parts())
    return [part for part, old in origins if old and old[1].unprotected]


def _around_gaps(snapshot: Snapshot, live: Live, request: Request, options: Options) -> Plan | None:
    """None unless some periods, but not all, carry on without a place."""
    if not (request.periods and live[1].reason):
        return None
    over = parts_over(request, snapshot.now)
    periods = request.periods[over:]
    origins = [origin_of(live, part, snapshot.now, options) for part in request.parts()[over:]]
    wanted = [period for period, old in zip(periods, origins, strict=True) if not old or old[1].placements]
    if len(wanted) in (0, len(periods)):
        return None
    rest = request.model_copy(update={"periods": tuple(wanted)})
    plan = replan(snapshot, *live, rest, options, _spareless(snapshot, live, rest, options))
    if plan.status == "rejected":
        return plan
    placed = {allocation.start: allocation for allocation in allocations_of(rest, plan)}
    allocations = [placed.get(period.start, Allocation(start=period.start, end=period.end)) for period in periods]
    return as_of(
        request, plan.model_copy(update=combined(request, allocations) | {"reason": live[1].reason}), snapshot.now
    )
