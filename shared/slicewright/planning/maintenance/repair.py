"""Repair: new plans for the slices that a change of topology displaces."""

from collections.abc import Collection, Iterator, Sequence

from slicewright.model.booking import Booking, booking_of, difference, total
from slicewright.model.plan import SliceChange
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance.displacement import Live, ahead, displaced
from slicewright.planning.maintenance.moves import apply_change, plan_again, without_keys
from slicewright.planning.options import Options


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
        held = without_keys(booking, shrunk)
        plan = plan_again(snapshot, live, held, options)
        if plan.status != "accepted" and waiting:
            hoped = plan_again(snapshot.minus(total(waiting.values())), live, held, options, explained=False)
            wanted = booking_of(live[0], hoped)
            extra = {slot: more for slot, more in difference(wanted, booking).items() if more > 0}
            while blocker := _in_the_way(snapshot.minus(booking), wanted, held, waiting, reserved=reserved):
                del waiting[blocker]
                aside = plan_again(snapshot.plus(extra), lives[blocker], {}, options)
                snapshot, change = apply_change(snapshot, lives[blocker], aside, causes[blocker])
                yield change
            if wanted and snapshot.minus(booking).fits(wanted, held=held, reserved=reserved):
                plan = hoped
        snapshot, change = apply_change(snapshot, live, plan, causes[name])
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
