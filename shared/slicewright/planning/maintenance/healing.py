"""Healing: places for the parts of admitted slices that have none, or none that is sound."""

from collections.abc import Callable, Iterable

from slicewright.model.booking import booking_of
from slicewright.model.periods import unsound
from slicewright.model.plan import Plan, SliceChange
from slicewright.planning.admission.decision import Admission
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance.moves import keepable, plan_again
from slicewright.planning.maintenance.parts import Live, part_of, rank, with_part
from slicewright.planning.maintenance.spares import lost_spare, only_drops_spares, or_unprotected
from slicewright.planning.options import Options


def in_order(slices: Iterable[Live], now: int) -> list[Live]:
    """Those with a part that is owed a place, in the order of service of the first such. `slices` come by arrival."""
    firsts = [(live, gap) for live in slices for gap in unsound(*live, now)[:1]]
    return [live for live, _ in sorted(firsts, key=lambda first: rank(first[0][0].parts()[first[1]], now))]


def sound_plan(snapshot: Snapshot, part: Live, options: Options, *, explained: bool = True) -> Plan:
    """A plan that gives the part all that it is owed, or a rejection. `snapshot` holds what the part has now.

    A part that has no lasting place takes one even without its spares.
    """
    held = keepable(snapshot, booking_of(*part))
    if part[1].placements:
        plan = plan_again(snapshot, part, held, options, explained=explained)
    else:
        plan = Admission(snapshot, part[0], options, explained=explained, booked=part[1]).plan()
    if part[1].lasting:
        return plan
    lesser = or_unprotected(plan, snapshot, part, held, options, explained=explained)
    return plan if only_drops_spares(part, lesser) else lesser


def heal(live: Live, now: int, decide: Callable[[Live], Plan | None]) -> SliceChange | None:
    """What becomes of the slice when each part that is owed a place gets `decide`'s plan, if there is one.

    With no part placed, the outcome is `degraded` and only the reason differs. None means that nothing does.
    """
    request, plan = live
    cause = None
    for index in unsound(request, plan, now):
        part = part_of((request, plan), index, now)
        if not (decided := decide(part)):
            continue
        if decided.sound or (decided.lasting and not part[1].lasting):
            cause = _room_for(part[1], decided)
        elif part[1].lasting and not decided.placements and decided.reason and decided.reason.code != "timeout":
            decided = part[1].model_copy(update={"reason": lost_spare(part[0], decided.reason)})
        elif part[1].placements:
            continue
        plan = with_part((request, plan), index, decided, now)
    if cause:
        return SliceChange(id=request.id, outcome="healed", cause=cause, plan=plan)
    if plan.reason != live[1].reason:
        return SliceChange(id=request.id, outcome="degraded", cause="what it lacks has changed", plan=plan)
    return None


def _room_for(old: Plan, new: Plan) -> str:
    if new.unprotected:
        return "there is room for it again, but not for its spare"
    return f"there is room for {'its spare' if old.lasting else 'it'} again"
