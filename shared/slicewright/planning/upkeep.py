"""Moving admitted slices: repair after a change of topology, and relief of background load.

Both yield one change at a time, each valid once those before it are booked. `slices` come in order of arrival, and
`snapshot` holds their bookings.
"""

from collections.abc import Collection, Iterator, Sequence

from slicewright.model.booking import Booking, booking_of, difference, key_label, total
from slicewright.model.plan import Plan, SliceChange
from slicewright.planning.displacement import Live, ahead, by_priority, displaced
from slicewright.planning.excess import excesses, fewest_to_leave
from slicewright.planning.options import Options
from slicewright.planning.replanning import Replanning
from slicewright.planning.snapshot import Snapshot


def repair(
    snapshot: Snapshot, slices: Sequence[Live], shrunk: Collection[str], options: Options
) -> Iterator[SliceChange]:
    """Provisions the `displaced` slices again, by priority and then arrival. One that no longer fits is degraded.

    No change takes room that another slice holds. So when only displaced slices of lower rank stand in a slice's
    way, their changes come first, and leave it that room.
    """
    causes, reserved = displaced(snapshot, slices, shrunk), not options.ignore_background
    lives = {live[0].id: live for live in slices}
    waiting = {name: booking_of(*lives[name]) for name in causes}
    while waiting:
        name = next(iter(waiting))
        live, booking = lives[name], waiting.pop(name)
        held = _except(booking, shrunk)
        plan = _again(snapshot, live, held, options)
        if plan.status != "accepted" and waiting:
            hoped = _again(snapshot.minus(total(waiting.values())), live, held, options, explained=False)
            wanted = booking_of(live[0], hoped)
            extra = {slot: more for slot, more in difference(wanted, booking).items() if more > 0}
            while blocker := _in_the_way(snapshot.minus(booking), wanted, held, waiting, reserved=reserved):
                del waiting[blocker]
                aside = _again(snapshot.plus(extra), lives[blocker], {}, options)
                snapshot, change = _changed(snapshot, lives[blocker], aside, causes[blocker])
                yield change
            if wanted and snapshot.minus(booking).fits(wanted, held=held, reserved=reserved):
                plan = hoped
        snapshot, change = _changed(snapshot, live, plan, causes[name])
        if booking_of(live[0], plan) != ahead(snapshot, *live) or plan.placements != live[1].placements:
            yield change


def _in_the_way(
    snapshot: Snapshot, wanted: Booking, held: Booking, others: dict[str, Booking], *, reserved: bool
) -> str | None:
    """The last of `others` that holds some of the room which `wanted` lacks."""
    lacking = [slot for slot in wanted if not snapshot.fits({slot: wanted[slot]}, held=held, reserved=reserved)]
    for name in reversed(others) if lacking else ():
        for key, start, end in others[name]:
            if any(key == slot.key and max(start, slot.start, snapshot.now) < min(end, slot.end) for slot in lacking):
                return name
    return None


def relieve(snapshot: Snapshot, slices: Sequence[Live], options: Options) -> Iterator[SliceChange]:
    """Moves as few slices as it can off impacted resources, each at most once.

    Among equals the lowest priority and latest arrival moves. A slice with nowhere to go stays as it is, and the
    choice is made again without it.
    """
    untried = [(live, ahead(snapshot, *live)) for live in reversed(by_priority(slices))]
    while found := list(excesses(snapshot, [booking for _, booking in untried])):
        involved = {position for excess in found for position in excess.slices.tolist()}
        outdated = False
        for position in fewest_to_leave(found, options.time_limit):
            live, booking = untried[position]
            keys = list(dict.fromkeys(excess.key for excess in excesses(snapshot, [booking])))
            plan, left = _moved_off(snapshot, live, keys, options)
            if left and outdated:
                break  # Not before now, so that a run of slices that cannot move costs one new choice.
            involved.remove(position)
            outdated |= left != keys
            if left:
                snapshot, change = _changed(snapshot, live, plan, f"{key_label(left[0])} is impacted")
                yield change
        untried = [untried[position] for position in sorted(involved)]


def _moved_off(snapshot: Snapshot, live: Live, keys: list[str], options: Options) -> tuple[Plan, list[str]]:
    """A plan that stays out of the reserve of all `keys`, or else of one, and which these are."""
    booking = ahead(snapshot, *live)
    singly = [[key] for key in keys]
    for leaving in [keys, *singly] if len(keys) > 1 else singly:
        plan = _again(snapshot, live, _except(booking, leaving), options, explained=False)
        if plan.status == "accepted" and booking_of(live[0], plan) != booking:
            return plan, leaving
    return live[1], []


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
