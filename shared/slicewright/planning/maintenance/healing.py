"""Healing: places for the parts of admitted slices that have none, or none that is sound."""

from collections.abc import Callable, Iterable

from slicewright.model.booking import booking_of
from slicewright.model.periods import unsound
from slicewright.model.plan import Plan, SliceChange
from slicewright.planning.admission.decision import Admission
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance.moves import keepable, plan_again
from slicewright.planning.maintenance.parts import Live, part_of, rank, with_part
from slicewright.planning.options import Options


def in_order(slices: Iterable[Live], now: int) -> list[Live]:
    """Those with a part that is owed a place, in the order of service of the first such. `slices` come by arrival."""
    firsts = [(live, gap) for live in slices for gap in unsound(*live, now)[:1]]
    return [live for live, _ in sorted(firsts, key=lambda first: rank(first[0][0].parts()[first[1]], now))]


def sound_plan(snapshot: Snapshot, part: Live, options: Options, *, explained: bool = True) -> Plan:
    """A plan that gives the part all that it is owed, or a rejection. `snapshot` holds what the part has now."""
    if not part[1].placements:
        return Admission(snapshot, part[0], options, explained=explained).plan()
    return plan_again(snapshot, part, keepable(snapshot, booking_of(*part)), options, explained=explained)


def heal(live: Live, now: int, decide: Callable[[Live], Plan | None]) -> SliceChange | None:
    """What becomes of the slice when each part that is owed a place gets `decide`'s plan, if there is one.

    With no part placed, the outcome is `degraded` and only the reason differs. None means that nothing does.
    """
    request, plan = live
    gaps = unsound(request, plan, now)
    for index in gaps:
        part = part_of((request, plan), index, now)
        if (decided := decide(part)) and (decided.sound or not part[1].placements):
            plan = with_part((request, plan), index, decided, now)
    if unsound(request, plan, now) != gaps:
        return SliceChange(id=request.id, outcome="healed", cause="there is room for it again", plan=plan)
    if plan.reason != live[1].reason:
        return SliceChange(id=request.id, outcome="degraded", cause="what it lacks has changed", plan=plan)
    return None
