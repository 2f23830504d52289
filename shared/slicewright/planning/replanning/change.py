"""The one way from an admitted slice to its next plan. The work is linear in the number of parts."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace

from slicewright.model.booking import Booking, Slot, without_keys
from slicewright.model.clock import moment
from slicewright.model.plan import Allocation, Reason
from slicewright.model.request import Request
from slicewright.planning.capacity.reserves import NEAR
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.replanning.staying import Previous, Replanning
from slicewright.planning.sizing.parts import size_part
from slicewright.slices.footprint import SLICES, Footprint
from slicewright.slices.slice import Part, Slice, Spent, with_income, without_place

# Called with a slice's id inside the `except` block, so that it can log the traceback.
CrashHandler = Callable[[str], None]


def propagate(slice_id: str) -> None:
    """The default CrashHandler."""
    raise


class Change:
    """An admitted slice while its parts are planned again. Trouble in one part costs the others nothing.

    A caller tries places for parts with `attempt`, takes those that it likes with `install`, and reads the `result`.
    For a resize, `new` has the new request. Its parts start without a place, and each builds on the old part that is
    nearest in time. Otherwise the policies are asked only about a part that grows, as regrouped spares can.
    """

    def __init__(self, old: Slice, now: int, options: Options, new: Slice | None = None) -> None:
        self.old, self.now, self.options, self._new = old, now, options, new or old
        self.parts = list(self._new.parts)
        self.ahead = range(self._new.parts_over(now), len(self.parts))
        self._placed_before = [part for part in old.parts if part.placed] if new else None
        self._cost = math.fsum(self.parts[index].cost for index in self.ahead)
        self._seconds: float | None = None

    def budgeted(self, index: int, budget: float | None = None) -> Request:
        """The part's request. By default its income is what the cost of the other parts leaves."""
        part = self.parts[index]
        left = max(round(self._new.request.income - (self._cost - part.cost), 9), 0)
        return with_income(part.request, left if budget is None else budget)

    def attempt(
        self,
        snapshot: Snapshot,
        index: int,
        held: Booking | None = None,
        *,
        budget: float | None = None,
        spareless: bool = False,
        explained: bool = True,
    ) -> Part:
        """A new place for one part, or the part without one and with the reason. `snapshot` holds what it has now.

        It may keep `held` inside a reserve; by default that is all that it had. A `spareless` part need only run.
        """
        if booking := self.parts[index].booking:
            snapshot = snapshot.minus(booking)
        previous = {index: self._previous(index, spareless, held)}
        decided = self._decide(snapshot, self.budgeted(index, budget), previous, None, explained)
        (part,) = decided.parts
        if not decided.live:
            return replace(part, reason=decided.reason)
        # Sites that move need a little more or less, as they are pooled anew. No quota keeps them from being served.
        counted, regrouped = self.parts[index].holding().amounts, self._new is self.old and not part.sites
        if regrouped and any(units > counted.get(name, 0) for name, units in part.footprint.totals.items()):
            refusal = self.options.refusal(snapshot, replace(self.old, parts=(part,)), self.old)
            return Part(part.request, reason=refusal.reason) if refusal else part
        return part

    def attempt_together(self, snapshot: Snapshot, indices: Sequence[int], spareless: Collection[int]) -> Slice:
        """Just these parts, which have no place yet, accepted or rejected as one. They share the whole income."""
        previous = {index: self._previous(index, index in spareless) for index in indices}
        for index, (old, held, *_) in previous.items():
            if old and old.sites and old.allocation.must_move_by:  # A site may grow although its window will come.
                room = _until_maintenance(snapshot, old, old.footprint.resources)
                previous[index] = previous[index]._replace(
                    held=held | {slot: max(units, held[slot]) for slot, units in room.items()}
                )
        return self._decide(snapshot, self._new.request, previous, self._new.spent, explained=True)

    def or_lesser(self, tried: Part, snapshot: Snapshot, index: int, held: Booking, *, explained: bool = True) -> Part:
        """`tried`, unless more of the part can run: without its spares, or until a maintenance window starts."""
        old = self.parts[index]
        if old.sites and not tried.sound and snapshot.network.windows.by_key:
            staying = self.attempt(snapshot, index, held | _open_for_now(snapshot, old, tried), explained=explained)
            return staying if sites_served(staying) > sites_served(tried) else tried
        if tried.placed or not tried.request.survives:
            return tried
        bare = self.attempt(snapshot, index, held, spareless=True, explained=explained)
        if not bare.allocation.unprotected:
            return bare if explained or bare.placed else tried
        return bare.marked(lost_spare(tried.request, tried.reason if explained else None))

    def install(self, index: int, part: Part, origin: Part | None = None) -> None:
        """A part that is not whole goes on counting as its `origin` did, which is by default what it replaces."""
        was = self.parts[index]
        origin, lost, agreed, allocation = origin or was, None, None, part.allocation
        if origin.sites and not part.placed:
            allocation = without_place(origin.allocation)
        if not part.placed or allocation.unprotected or allocation.unserved:
            lost = self._owed(Part(was.request, allocation), origin) or None
        if self._new is self.old or not part.placed or part is origin:
            agreed = None if origin.weight == part.cost else origin.weight
        self._cost += part.cost - was.cost
        self.parts[index] = Part(was.request, allocation, part.reason, lost=lost, agreed_cost=agreed)

    def _owed(self, part: Part, origin: Part) -> dict[str, int]:
        """The totals that a part gets back unasked: those of its origin, unless a resize has changed its size."""
        had = Counter({name: units for name, units in origin.holding().amounts.items() if name != SLICES})
        if self._new is self.old or (part.placed and not part.sites):
            return dict(had)
        whole = size_part(part, self.options.sizing, None).with_most_spares().unplaced().footprint.totals
        return dict(had & whole if had else whole)

    def result(self) -> Slice:
        new = replace(self._new, parts=tuple(self.parts), solve_seconds=self._seconds or self.old.solve_seconds)
        if not new.counted_from and any(part.allocation.cost_per_hour is not None for part in self.parts):
            new = replace(new, counted_from=moment(self.now))
        return new.as_of(self.now)

    def _previous(self, index: int, spareless: bool, held: Booking | None = None) -> Previous:
        part = self.parts[index]
        old = part if self._placed_before is None else nearest_part(self._placed_before, part, self.now)
        if not (old and old.placed):
            return Previous(None, {}, spareless, unchanged=self._new is self.old)
        return Previous(old, old.booking if held is None else held, spareless, unchanged=self._new is self.old)

    def _decide(
        self, snapshot: Snapshot, request: Request, previous: dict[int, Previous], spent: Spent | None, explained: bool
    ) -> Slice:
        parts = tuple(
            Part(self.parts[index].request, without_place(self.parts[index].allocation)) for index in previous
        )
        asked = Slice(request, parts, "pending", request.income, counted_from=self.old.counted_from, spent=spent)
        by_time = {self.parts[index].interval: each for index, each in previous.items()}
        options = replace(self.options, policies=(), tariff=None)
        decided = Replanning(snapshot, asked, options, by_time, explained=explained).decide()
        self._seconds = round((self._seconds or 0) + (decided.solve_seconds or 0), 6)
        return decided


def nearest_part(parts: Sequence[Part], part: Part, now: int) -> Part | None:
    """Of `parts`, in order of time, the one that overlaps what is left of `part` the longest, or else lies closest."""
    start, end = max(part.start, now), part.end
    first = max(bisect_right(parts, start, key=lambda old: old.end) - 1, 0)
    last = bisect_left(parts, end, key=lambda old: old.start) + 1
    return max(parts[first:last], key=lambda old: min(end, old.end) - max(start, old.start), default=None)


def rank(part: Part, now: int) -> tuple[bool, int]:
    """Sorts parts in their order of service; arrival settles ties.

    What runs or is about to comes first, whatever its priority: a later part still has time to find room.
    """
    return part.start > now + NEAR, -part.request.priority


def keepable(snapshot: Snapshot, booking: Booking, shrunk: Collection[str] = ()) -> Booking:
    """What a part that has to move may go on holding: nothing that has shrunk, or that maintenance will close."""
    closure = snapshot.network.windows.closure(booking, snapshot.now)
    return without_keys(booking, {*shrunk, *(closure.keys if closure else ())})


def lost_spare(request: Request, why: Reason | None) -> Reason:
    """The reason of a part that runs unprotected. `why` tells what stands in the way of a plan with spares."""
    why = why or Reason(code="no_capacity", message="", limit="survives")
    message = f"It has lost its spare: it keeps its promise, but losing one more {request.survives} could break it."
    return why.model_copy(update={"message": f"{message} {why.message}".strip()})


def _open_for_now(snapshot: Snapshot, old: Part, tried: Part) -> Booking:
    """The room with maintenance ahead that may serve the sites which `tried` loses. Others still have to leave it."""
    lost, network = tried.allocation.unserved if tried.placed else set(old.sites), snapshot.network
    theirs = {
        name: tuple(each for each in getattr(old.allocation, name) if not lost.isdisjoint(each.sites))
        for name in ("placements", "routes")
    }
    leaving = old.footprint.resources.keys() - Footprint.of(old.request, Allocation(**theirs)).resources.keys()
    room = _until_maintenance(snapshot, old, network.windows.by_key.keys() - leaving)
    return {slot: units + old.booking.get(slot, 0) for slot, units in room.items()}


def _until_maintenance(snapshot: Snapshot, part: Part, keys: Iterable[str]) -> Booking:
    """The room that those of `keys` which have a window would have without it."""
    network, slack = snapshot.network, snapshot.slack(max(part.start, snapshot.now), part.end).clip(min=0)
    return {Slot(key, *part.interval): int(slack[network.index[key]]) for key in keys if key in network.windows.by_key}


def sites_served(part: Part) -> int:
    return sum(site.served for site in part.allocation.sites or ())


def only_drops_spares(old: Part, new: Part) -> bool:
    """Whether `new` is just what maintenance would leave of a protected part, which may as well wait for that."""
    had = old.footprint.resources
    no_more = all(units <= had.get(key, 0) for key, units in new.footprint.resources.items())
    return bool(new.allocation.unprotected) and not old.allocation.unprotected and no_more
