"""Healing: places for the parts of admitted slices that have none."""

from collections.abc import Callable, Iterable

from slicewright.model.periods import unplaced
from slicewright.model.plan import Plan, SliceChange
from slicewright.model.request import Request
from slicewright.planning.maintenance.parts import Live, part_of, rank, with_part


def in_order(slices: Iterable[Live], now: int) -> list[Live]:
    """Those with a part that has no place, in the order of service of the first such. `slices` come by arrival."""
    firsts = [(live, gap) for live in slices for gap in unplaced(*live, now)[:1]]
    return [live for live, _ in sorted(firsts, key=lambda first: rank(first[0][0].parts()[first[1]], now))]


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
