"""One admitted slice planned again, as repair and relief both do it.

Both yield one change at a time, each valid once those before it are booked. Their `slices` come in order of arrival,
and their `snapshot` holds the bookings of those.
"""

from collections.abc import Collection

from slicewright.model.booking import Booking, booking_of
from slicewright.model.plan import Plan, Reason
from slicewright.model.request import Request
from slicewright.planning.admission.decision import rejected
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance.parts import Live
from slicewright.planning.maintenance.resize import Replanning
from slicewright.planning.options import Options


def without_keys(booking: Booking, keys: Collection[str]) -> Booking:
    return {slot: amount for slot, amount in booking.items() if slot.key not in keys}


def keepable(snapshot: Snapshot, booking: Booking, shrunk: Collection[str] = ()) -> Booking:
    """What a slice that has to move may go on holding: nothing that has shrunk, or that maintenance will close."""
    closure = snapshot.network.windows.closure(booking, snapshot.now)
    return without_keys(booking, {*shrunk, *(closure.keys if closure else ())})


def plan_again(
    snapshot: Snapshot,
    live: Live,
    held: Booking,
    options: Options,
    *,
    explained: bool = True,
    spareless: Collection[Request] = (),
) -> Plan:
    request, plan = live
    without = snapshot.minus(booking_of(request, plan))
    try:
        return Replanning(
            without, request, plan, request, options, held, explained=explained, spareless=spareless
        ).plan()
    except Exception as error:  # One slice that cannot be planned must not leave all the others where they were.
        return rejected(request, Reason(code="internal_error", message=f"Planning it again failed: {error!r:.200}"))
