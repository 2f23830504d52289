"""Which rejected requests wait for room."""

from dataclasses import replace

from slicewright.model.booking import waits_until
from slicewright.planning.admission.decision import decide
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.slices.slice import Slice

_SHORT_OF_ROOM = ("no_capacity", "background_protection", "quota", "not_selected", "timeout")
_PERHAPS = ("constraints", "unprofitable")  # The near or the cheap hosts may only be taken, or out of service.


def or_waiting(snapshot: Snapshot, decided: Slice, options: Options) -> Slice:
    """`decided`, or for a rejection that room could mend, a pending slice with the same reason."""
    request, reason = decided.request, decided.reason
    if decided.status != "rejected" or not reason or waits_until(request) <= snapshot.now:
        return decided
    out_of_service = snapshot.network.drained.any() or snapshot.network.windows.by_key
    if reason.code in _PERHAPS and not out_of_service:
        empty = replace(snapshot, ledger=Ledger(snapshot.network))
        waits = decide(empty, request, replace(options, policies=()), explained=False).live
    else:
        waits = reason.code in (*_SHORT_OF_ROOM, *_PERHAPS) and not options.screen(snapshot, request)
    return replace(decided, status="pending") if waits else decided
