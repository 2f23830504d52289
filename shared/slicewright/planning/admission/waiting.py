"""Which rejected requests wait for room."""

from dataclasses import replace

from slicewright.model.booking import waits_until
from slicewright.model.plan import Plan
from slicewright.model.request import Request
from slicewright.planning.admission.decision import Admission
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options

_SHORT_OF_ROOM = ("no_capacity", "background_protection", "quota", "not_selected", "timeout")
_PERHAPS = ("constraints", "unprofitable")  # The near or the cheap hosts may only be taken, or out of service.


def or_waiting(snapshot: Snapshot, request: Request, plan: Plan, options: Options) -> Plan:
    """`plan`, or for a rejection that room could mend, a pending plan with the same reason."""
    if plan.status != "rejected" or not plan.reason or waits_until(request) <= snapshot.now:
        return plan
    out_of_service = snapshot.network.drained.any() or snapshot.network.windows.by_key
    if plan.reason.code in _PERHAPS and not out_of_service:
        empty = replace(snapshot, ledger=Ledger(snapshot.network))
        waits = Admission(empty, request, replace(options, policies=()), explained=False).plan().status == "accepted"
    else:
        waits = plan.reason.code in (*_SHORT_OF_ROOM, *_PERHAPS) and not options.screen(snapshot, request)
    return plan.model_copy(update={"status": "pending"}) if waits else plan
