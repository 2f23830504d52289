"""Healing: places for the parts of admitted slices that have none."""

from collections.abc import Callable

from slicewright.model.periods import unplaced
from slicewright.model.plan import Plan, SliceChange
from slicewright.model.request import Request
from slicewright.planning.maintenance.parts import Live, part_of, with_part


def heal(live: Live, now: int, decide: Callable[[Request], Plan | None]) -> SliceChange | None:
    """What becomes of the slice when each part without a place gets `decide`'s plan, if there is one.

    With no part placed, the outcome is `degraded` and only the reason differs. None means that nothing does.
    """
    request, plan = live
    gaps = unplaced(request, plan, now)
    for index in gaps:
        if decided := decide(part_of((request, plan), index, now)[0]):
            plan = with_part((request, plan), index, decided, now)
    if unplaced(request, plan, now) != gaps:
        return SliceChange(id=request.id, outcome="healed", cause="there is room for it again", plan=plan)
    if plan.reason != live[1].reason:
        return SliceChange(id=request.id, outcome="degraded", cause="what it lacks has changed", plan=plan)
    return None
