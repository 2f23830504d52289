"""What a slice had booked before its plan changed, so that a late sample is judged against that."""

from slicewright.model.clock import FOREVER
from slicewright.model.plan import LIVE
from slicewright.model.records import SliceRecord
from slicewright.model.supply import Supply, supplies

_KEPT = 64


def timeline(record: SliceRecord) -> list[Supply]:
    """In order of time. Nothing was booked in the gaps."""
    end = FOREVER if record.finished is None else record.finished
    return [*(record.past_supply or ()), *supplies(record.request, record.plan, _since(record), end)]


def remembering(before: SliceRecord, after: SliceRecord, now: int) -> SliceRecord:
    """`after`, with a timeline that is still that of `before` up to now."""
    if before.plan.status == "pending":
        return after.model_copy(update={"supplied": now}) if before.waiting and after.plan.status in LIVE else after
    if after.request is before.request and _places(after) == _places(before):
        return after
    now = max(now, before.supplied or 0)
    past = supplies(before.request, before.plan, _since(before), now)
    if past == supplies(after.request, after.plan, _since(after), now):
        return after
    return after.model_copy(update={"past_supply": (*(before.past_supply or ()), *past)[-_KEPT:], "supplied": now})


def _since(record: SliceRecord) -> int:
    return record.supplied or (0 if record.request.start or record.request.periods else record.arrival)


def _places(record: SliceRecord) -> list[object]:
    return [(allocation.placements, allocation.routes) for allocation in record.plan.allocations()]
