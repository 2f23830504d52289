"""Moving admitted slices: repair after a change of topology, and relief of background load.

Both yield one change at a time, each valid once those before it are booked. `slices` come in order of arrival, and
`snapshot` holds their bookings.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cache

from slicewright.model.booking import Booking, booking_of, difference, key_label
from slicewright.model.plan import Plan, SliceChange
from slicewright.planning.arrays import Ints
from slicewright.planning.displacement import Live, ahead, by_priority, displaced
from slicewright.planning.options import Options
from slicewright.planning.replanning import Replanning
from slicewright.planning.snapshot import Snapshot

__all__ = ["Live", "displaced", "relieve", "repair"]


def repair(
    snapshot: Snapshot, slices: Sequence[Live], shrunk: Collection[str], options: Options
) -> Iterator[SliceChange]:
    """Provisions the `displaced` slices again, by priority and then arrival. One that no longer fits is degraded.

    No change takes room that another slice holds. So when only displaced slices of lower rank stand in a slice's
    way, their changes come first, and leave it that room.
    """
    causes = displaced(snapshot, slices, shrunk)
    waiting = [live for live in by_priority(slices) if live[0].id in causes]
    while waiting:
        live = waiting.pop(0)
        held = _except(booking_of(*live), shrunk)
        plan = _again(snapshot, live, held, options)
        if plan.status != "accepted" and waiting and (hoped := _before(snapshot, live, waiting, held, options)):
            wanted = booking_of(live[0], hoped)
            while blocker := _in_the_way(snapshot.minus(booking_of(*live)), wanted, held, waiting, options):
                waiting.remove(blocker)
                aside = _again(snapshot.plus(wanted), blocker, {}, options)
                snapshot, change = _changed(snapshot, blocker, aside, causes[blocker[0].id])
                yield change
            if snapshot.minus(booking_of(*live)).fits(wanted, held=held, reserved=not options.ignore_background):
                plan = hoped
        snapshot, change = _changed(snapshot, live, plan, causes[live[0].id])
        if booking_of(live[0], plan) != ahead(snapshot, *live) or plan.placements != live[1].placements:
            yield change


def _before(snapshot: Snapshot, live: Live, others: list[Live], held: Booking, options: Options) -> Plan | None:
    """The plan that a slice would get if `others` held nothing."""
    for other in others:
        snapshot = snapshot.minus(booking_of(*other))
    plan = _again(snapshot, live, held, options, explained=False)
    return plan if plan.status == "accepted" else None


def _in_the_way(
    snapshot: Snapshot, wanted: Booking, held: Booking, others: list[Live], options: Options
) -> Live | None:
    """The last of `others` that holds some of the room which `wanted` lacks."""
    reserved = not options.ignore_background
    lacking = [slot for slot in wanted if not snapshot.fits({slot: wanted[slot]}, held=held, reserved=reserved)]
    for other in reversed(others):
        for key, start, end in ahead(snapshot, *other):
            if any(key == slot.key and start < slot.end and slot.start < end for slot in lacking):
                return other
    return None


def relieve(snapshot: Snapshot, slices: Sequence[Live], options: Options) -> Iterator[SliceChange]:
    """Moves slices off impacted resources, always the one that clears the most next, and each at most once.

    Among equals the lowest priority and latest arrival moves. A slice with nowhere to go stays as it is.
    """
    untried = {live[0].id: (live, ahead(snapshot, *live)) for live in reversed(by_priority(slices))}
    while reliefs := _reliefs(snapshot, {name: booking for name, (_, booking) in untried.items()}):
        untried = {name: untried[name] for name in reliefs}
        name = max(reliefs, key=lambda name: sum(reliefs[name].values()))
        live, booking = untried.pop(name)
        keys = sorted(reliefs[name], key=lambda key: -reliefs[name][key])
        # It may be able to leave one resource though it is tied to another.
        for leaving in [keys, *([key] for key in keys if len(keys) > 1)]:
            plan = _again(snapshot, live, _except(booking, leaving), options, explained=False)
            if plan.status == "accepted" and booking_of(live[0], plan) != booking:
                snapshot, change = _changed(snapshot, live, plan, f"{key_label(leaving[0])} is impacted")
                yield change
                break


def _reliefs(snapshot: Snapshot, bookings: dict[str, Booking]) -> dict[str, dict[str, float]]:
    """For each slice that reaches into a reserve, the share of each resource's excess that its leaving would clear."""
    index, impacted = snapshot.network.index, snapshot.impacted()

    @cache
    def excess(start: int, end: int) -> Ints:
        return snapshot.ledger.peak(max(start, snapshot.now), end) - snapshot.ceiling(end)

    reliefs: dict[str, dict[str, float]] = {}
    for name, booking in bookings.items():
        for (key, start, end), amount in booking.items():
            if key in index and impacted[index[key]] and (over := int(excess(start, end)[index[key]])) > 0:
                shares = reliefs.setdefault(name, {})
                shares[key] = max(shares.get(key, 0), min(amount / over, 1))
    return reliefs


def _except(booking: Booking, keys: Collection[str]) -> Booking:
    return {slot: amount for slot, amount in booking.items() if slot.key not in keys}


def _again(snapshot: Snapshot, live: Live, held: Booking, options: Options, *, explained: bool = True) -> Plan:
    request, plan = live
    without = snapshot.minus(booking_of(request, plan))
    return Replanning(without, request, plan, request, options, held, explained=explained).plan()


def _changed(snapshot: Snapshot, live: Live, plan: Plan, cause: str) -> tuple[Snapshot, SliceChange]:
    """The change to `plan`, which degrades the slice if it is a rejection, and the state after it."""
    request, old = live
    if plan.status == "accepted":
        plan = plan.model_copy(update={"tenant": old.tenant, "active": old.active})
        change = SliceChange(id=request.id, outcome="moved", cause=cause, plan=plan)
    else:
        plan = plan.model_copy(update={"tenant": old.tenant, "status": "degraded"})
        change = SliceChange(id=request.id, outcome="degraded", cause=cause, plan=plan)
    return snapshot.plus(difference(booking_of(request, plan), booking_of(request, old))), change
