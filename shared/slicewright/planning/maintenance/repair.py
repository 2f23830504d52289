"""Repair: new plans for the slices that a change of topology displaces."""

from collections.abc import Collection, Iterator, Sequence
from datetime import datetime

from slicewright.model.booking import Booking, booking_of, difference, total
from slicewright.model.periods import unsound
from slicewright.model.plan import Plan, Reason, SliceChange
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance.displacement import Part, ahead, displaced
from slicewright.planning.maintenance.moves import keepable, plan_again, without_keys
from slicewright.planning.maintenance.parts import Live, part_of, with_part
from slicewright.planning.maintenance.resize import before_maintenance
from slicewright.planning.maintenance.spares import only_drops_spares, or_unprotected
from slicewright.planning.options import Options

_SPARES_ONLY = Reason(code="no_capacity", message="Failing that, it will run without its spare.", limit="survives")


def repair(
    snapshot: Snapshot, slices: Sequence[Live], shrunk: Collection[str], options: Options
) -> Iterator[SliceChange]:
    """Provisions the `displaced` parts again, in their order of service. One that no longer fits loses its place,
    though not before the maintenance that displaces it starts. One that fits only without its spares runs unprotected.

    No change takes room that another slice holds. So when only displaced slices of lower rank stand in a slice's
    way, their changes come first, and leave it that room.
    """
    return _Repair(snapshot, slices, shrunk, options).changes()


class _Repair:
    def __init__(self, snapshot: Snapshot, slices: Sequence[Live], shrunk: Collection[str], options: Options) -> None:
        self._snapshot, self._shrunk, self._options = snapshot, shrunk, options
        self._slices = {live[0].id: live for live in slices}
        self._causes = displaced(snapshot, slices, shrunk)
        self._waiting = {name: booking_of(*self._part(name)) for name in self._causes}

    def changes(self) -> Iterator[SliceChange]:
        """One for each slice, unless another slice must give way between two of its parts."""
        while self._waiting:
            first = next(iter(self._waiting))
            told = self._slices[first[0]]
            for name in [name for name in self._waiting if name[0] == first[0]]:
                booking = self._waiting.pop(name)
                plan, hoped = self._plans(name, booking)
                while hoped and (blocker := self._in_the_way(name, booking, hoped)):
                    yield from self._change(first, told)
                    told = self._slices[first[0]]
                    yield from self._give_way(blocker, difference(booking_of(self._part(name)[0], hoped), booking))
                plan = hoped if hoped and not self._lacking(name, booking, hoped) else plan
                self._install(name, plan if plan.sound else self._staying(name, booking, plan))
            yield from self._change(first, told)

    def _plans(self, name: Part, booking: Booking) -> tuple[Plan, Plan | None]:
        """The part's plan as things stand; if that is not sound, also any better one once the others have left."""
        part, held = self._part(name), keepable(self._snapshot, booking, self._shrunk)
        plan = self._best_plan(self._snapshot, part, held)
        if plan.sound or not self._waiting:
            return plan, None
        emptied = self._snapshot.minus(total(self._waiting.values()))
        hoped = plan_again(emptied, part, held, self._options, explained=False)
        if not plan.placements:
            hoped = or_unprotected(hoped, emptied, part, held, self._options, explained=False)
        return plan, hoped if hoped.status == "accepted" else None

    def _best_plan(self, snapshot: Snapshot, part: Live, held: Booking) -> Plan:
        return or_unprotected(plan_again(snapshot, part, held, self._options), snapshot, part, held, self._options)

    def _staying(self, name: Part, booking: Booking, plan: Plan) -> Plan:
        """The part's old plan if it holds until a window starts and `plan` has no new place; otherwise `plan`."""
        snapshot, (part, old) = self._snapshot, self._part(name)
        if plan.placements and not only_drops_spares((part, old), plan):
            return plan
        closure = snapshot.network.windows.closure(booking, snapshot.now)
        # A window is the last of the causes that are looked for.
        if not closure or closure.cause != self._causes[name]:
            return plan
        if not snapshot.minus(booking).fits(booking, held=without_keys(booking, self._shrunk)):
            return plan
        return before_maintenance(snapshot, part, old, _SPARES_ONLY if plan.placements else plan.reason)

    def _lacking(self, name: Part, booking: Booking, hoped: Plan) -> Booking:
        without, held = self._snapshot.minus(booking), keepable(self._snapshot, booking, self._shrunk)
        return {
            slot: amount
            for slot, amount in booking_of(self._part(name)[0], hoped).items()
            if not without.fits({slot: amount}, held=held, reserved=not self._options.ignore_background)
        }

    def _in_the_way(self, name: Part, booking: Booking, hoped: Plan) -> Part | None:
        """The last waiting part that holds some of the room which `hoped` lacks."""
        lacking, now = self._lacking(name, booking, hoped), self._snapshot.now
        for other in reversed(self._waiting) if lacking else ():
            for key, start, end in self._waiting[other]:
                if any(key == slot.key and max(start, slot.start, now) < min(end, slot.end) for slot in lacking):
                    return other
        return None

    def _give_way(self, name: Part, wanted: Booking) -> Iterator[SliceChange]:
        del self._waiting[name]
        before, extra = self._slices[name[0]], {slot: more for slot, more in wanted.items() if more > 0}
        self._install(name, self._best_plan(self._snapshot.plus(extra), self._part(name), {}))
        return self._change(name, before)

    def _part(self, name: Part) -> Live:
        return part_of(self._slices[name[0]], name[1], self._snapshot.now)

    def _install(self, name: Part, decided: Plan) -> None:
        request, old = live = self._slices[name[0]]
        self._slices[name[0]] = new = request, with_part(live, name[1], decided, self._snapshot.now)
        self._snapshot = self._snapshot.plus(difference(booking_of(*new), booking_of(request, old)))

    def _change(self, name: Part, before: Live) -> Iterator[SliceChange]:
        """What has become of the part's slice since `before`, if anything."""
        after, now = self._slices[name[0]], self._snapshot.now
        if (
            ahead(self._snapshot, *after) != ahead(self._snapshot, *before)
            or after[1].placements != before[1].placements
            or _warnings(after[1]) != _warnings(before[1])
        ):
            displaced_parts = {index for owner, index in self._causes if owner == name[0]}
            outcome = "degraded" if displaced_parts & set(unsound(*after, now)) else "moved"
            yield SliceChange(id=name[0], outcome=outcome, cause=self._causes[name], plan=after[1])


def _warnings(plan: Plan) -> list[tuple[datetime | None, bool | None]]:
    return [(allocation.must_move_by, allocation.unprotected) for allocation in plan.allocations()]
