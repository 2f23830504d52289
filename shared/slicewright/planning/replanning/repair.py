"""Repair: new plans for the slices that a change of topology displaces."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from slicewright.model.booking import Booking, difference, total, without_keys
from slicewright.model.plan import Reason
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.replanning.change import (
    Change,
    CrashHandler,
    keepable,
    only_drops_spares,
    propagate,
    sites_served,
)
from slicewright.planning.replanning.displacement import PartName, displaced
from slicewright.planning.replanning.staying import before_maintenance
from slicewright.slices.slice import Part, Replanned, Slice

_SPARES_ONLY = Reason(code="no_capacity", message="Failing that, it will run without its spare.", limit="survives")
_CRASHED = Reason(code="internal_error", message="Planning it again crashed; the worker's log has the traceback.")


def repair(
    snapshot: Snapshot,
    slices: Sequence[Slice],
    shrunk: Collection[str],
    options: Options,
    crashed: CrashHandler = propagate,
    *,
    explained: bool = True,
) -> Iterator[Replanned]:
    """Places the `displaced` parts again, in their order of service. `slices` come by arrival; `snapshot` holds them.

    A part that no longer fits loses its place, though not before the maintenance that displaces it starts. One that
    fits only without its spares runs unprotected. Each change is valid once those before it are booked, and takes no
    room that another slice holds. So displaced slices of lower rank that stand in a slice's way are moved first.
    Without `explained` the places are the same and come sooner, but the reasons must not be shown.
    """
    return _Repair(snapshot, slices, shrunk, options, crashed, explained).changes()


class _Repair:
    def __init__(
        self,
        snapshot: Snapshot,
        slices: Sequence[Slice],
        shrunk: Collection[str],
        options: Options,
        crashed: CrashHandler,
        explained: bool,
    ) -> None:
        self._explained = explained
        self._snapshot, self._shrunk, self._options, self._crashed = snapshot, shrunk, options, crashed
        self._causes = displaced(snapshot, slices, shrunk)
        self._displaced = defaultdict[str, list[int]](list)
        for slice_id, index in self._causes:
            self._displaced[slice_id].append(index)
        self._told = {each.id: each for each in slices if each.id in self._displaced}  # As last yielded.
        self._changes = {name: Change(each, snapshot.now, options) for name, each in self._told.items()}
        self._waiting = {name: self._part(name).booking for name in self._causes}
        self._emptied = snapshot.minus(total(self._waiting.values()))  # As if all that still wait had left.

    def changes(self) -> Iterator[Replanned]:
        """One for each slice, unless another slice must give way between two of its parts."""
        while self._waiting:
            first = next(iter(self._waiting))
            for name in ((first[0], index) for index in self._displaced[first[0]]):
                if name not in self._waiting:
                    continue
                self._take_turn(name)
                new, hoped = self._places(name)
                while hoped and (blocker := self._in_the_way(name, hoped)):
                    yield from self._tell(first)
                    yield from self._give_way(blocker, difference(hoped.booking, self._part(name).booking))
                new = hoped if hoped and not self._lacking(name, hoped) else new
                self._install(name, new if new.sound else self._staying(name, new))
            yield from self._tell(first)

    def _places(self, name: PartName) -> tuple[Part, Part | None]:
        """The part's place as things stand; if that is not sound, also any better one once the others have left."""
        held = keepable(self._snapshot, self._part(name).booking, self._shrunk)
        new = self._best(self._snapshot, name, held)
        if new.sound or not self._waiting or new.reason is _CRASHED:
            return new, None
        hoped = self._best(self._emptied, name, held, or_lesser=not new.placed or bool(new.sites), explained=False)
        return new, hoped if hoped.placed and (not new.sites or sites_served(hoped) > sites_served(new)) else None

    def _best(
        self, snapshot: Snapshot, name: PartName, held: Booking, *, or_lesser: bool = True, explained: bool = True
    ) -> Part:
        change, index, explained = self._changes[name[0]], name[1], explained and self._explained
        try:
            tried = change.attempt(snapshot, index, held, explained=explained)
            return change.or_lesser(tried, snapshot, index, held, explained=explained) if or_lesser else tried
        except Exception:
            # Its old place is gone, and the other slices must not wait. Healing goes on trying.
            self._crashed(name[0])
            return Part(self._part(name).request, reason=_CRASHED)

    def _staying(self, name: PartName, new: Part) -> Part:
        """The part where it is, if that holds until a window starts and `new` has no other place; otherwise `new`."""
        snapshot, old = self._snapshot, self._part(name)
        if new.placed and not only_drops_spares(old, new):
            return new
        closure = snapshot.network.windows.closure(old.booking, snapshot.now)
        # `displaced` names a window only if nothing else is wrong with the place.
        if not closure or closure.cause != self._causes[name]:
            return new
        if not snapshot.minus(old.booking).fits(old.booking, held=without_keys(old.booking, self._shrunk)):
            return new
        return before_maintenance(snapshot, old, _SPARES_ONLY if new.placed else new.reason)

    def _lacking(self, name: PartName, hoped: Part) -> Booking:
        booking = self._part(name).booking
        without, held = self._snapshot.minus(booking), keepable(self._snapshot, booking, self._shrunk)
        return {
            slot: amount
            for slot, amount in hoped.booking.items()
            if not without.fits({slot: amount}, held=held, reserved=not self._options.ignore_background)
        }

    def _in_the_way(self, name: PartName, hoped: Part) -> PartName | None:
        """The last waiting part that holds some of the room which `hoped` lacks."""
        lacking, start = {slot.key for slot in self._lacking(name, hoped)}, max(hoped.start, self._snapshot.now)
        for other in reversed(self._waiting) if lacking else ():
            part = self._part(other)
            if max(part.start, start) < min(part.end, hoped.end) and not lacking.isdisjoint(part.footprint.resources):
                return other
        return None

    def _give_way(self, name: PartName, wanted: Booking) -> Iterator[Replanned]:
        self._take_turn(name)
        extra = {slot: more for slot, more in wanted.items() if more > 0}
        part = self._part(name)  # One with sites goes on holding what nobody wants, or it would lose those sites too.
        held = (
            keepable(self._snapshot, part.booking, {*self._shrunk, *(slot.key for slot in extra)}) if part.sites else {}
        )
        self._install(name, self._best(self._snapshot.plus(extra), name, held))
        return self._tell(name)

    def _part(self, name: PartName) -> Part:
        return self._changes[name[0]].parts[name[1]]

    def _take_turn(self, name: PartName) -> None:
        self._emptied = self._emptied.plus(self._waiting.pop(name))

    def _install(self, name: PartName, new: Part) -> None:
        added = difference(new.booking, self._part(name).booking)
        self._changes[name[0]].install(name[1], new)
        self._snapshot, self._emptied = self._snapshot.plus(added), self._emptied.plus(added)

    def _tell(self, name: PartName) -> Iterator[Replanned]:
        """What has become of the part's slice since it was last yielded, if anything."""
        slice_id, now = name[0], self._snapshot.now
        new = self._changes[slice_id].result()
        if _state(new, now) != _state(self._told[slice_id], now):
            self._told[slice_id] = new
            sound = all(new.parts[index].sound for index in self._displaced[slice_id])
            yield Replanned(new, "moved" if sound else "degraded", self._causes[name])


def _state(slice_: Slice, now: int) -> list[object]:
    """What a tenant must be told about when it changes."""
    return [
        (part.booking, each.placements, each.must_move_by, each.unprotected, each.single_points, each.unserved)
        for part in slice_.ahead(now)
        for each in [part.allocation]
    ]
