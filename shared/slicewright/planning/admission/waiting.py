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
    if reason.code in _PERHAPS:
        network = snapshot.network.in_service
        at_best = replace(snapshot, network=network, ledger=Ledger(network))
        if not decide(at_best, request, replace(options, policies=()), explained=False).live:
            return decided
    elif reason.code not in _SHORT_OF_ROOM:
        return decided
    waiting = replace(decided, status="pending")
    if not (refusal := options.refusal(snapshot, waiting)) or refusal.temporary:
        return waiting
    if refusal.reason.limit == reason.limit:
        return decided
    why = {"code": "quota", "limit": refusal.reason.limit, "message": f"{reason.message} {refusal.reason.message}"}
    return replace(decided, reason=reason.model_copy(update=why))
