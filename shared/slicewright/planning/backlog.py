"""The slices that are owed a place and the requests that wait: which of them does the room now allow?

The workers ask before every booking, so the answer must be quick however many there are:

1. Nothing is looked at again until `reopen` says that room or quota has been freed.
2. A capacity check and the policies rule out most without solving. Waiting requests that differ only in their number
   of users form a family, and if its smallest does not fit, none does.
3. A solve that failed is not repeated until some resource has more room than it had then.
4. Work that finds nothing is charged to an allowance. While that is spent, a newcomer may take room that a slice here
   could have used, and a job of its own goes on looking.
"""

import math
import time
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import count

from slicewright.arrays import Ints
from slicewright.model.booking import waits_until
from slicewright.model.errors import UnavailableError
from slicewright.model.request import NOTES
from slicewright.planning.admission.decision import decide
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.problem import Problem
from slicewright.planning.placement.shortfalls import counted_shortfalls
from slicewright.planning.placement.sites.pieces import sites_with_room
from slicewright.planning.replanning.change import Change, CrashHandler, propagate
from slicewright.planning.replanning.healing import best_place, heal_each, improves, shape_of, waits_for_sites
from slicewright.planning.sizing.branching import SizingError
from slicewright.planning.sizing.parts import size_part
from slicewright.planning.sizing.sized_chain import SizedChain
from slicewright.planning.sizing.sized_sites import SizedSites
from slicewright.slices.slice import Part, Replanned, Slice

HEALING_SHARE = 0.25  # Of a process's time, for solves that find no place for an admitted slice.
_WAITING_SHARE = 0.02  # Likewise for one tenant's waiting requests, in the course of other jobs.
_WAITING_BURST, _WAITING_GRANT = 0.1, 0.002  # Seconds: the most at once, and what each freeing of room adds.
_BRIEF_SOLVE = 0.25  # Seconds. The longest that a newcomer waits for the solve of a waiting request.
_FAILURES_KEPT = 256  # Each holds an amount for every resource.
_DEBTS_KEPT = 1024  # Allowances of tenants that have no waiting request just now.
_ANY_SIZE = {*NOTES, "income", "users"} - {"priority", "hold_seconds", "traffic"}
OptionsFor = Callable[[Slice], Options]  # With the policies and the tariff for a waiting request.


@dataclass
class Allowance:
    """Processor seconds that may be spent in vain. It fills up again by `rate` each second."""

    most: float
    rate: float = 0
    spent: float = 0
    _since: float = field(default_factory=time.monotonic)

    def left(self) -> bool:
        now = time.monotonic()
        self.spent, self._since = max(self.spent - (now - self._since) * self.rate, 0), now
        return self.spent < self.most


@dataclass(eq=False)
class _Waiting:
    slice: Slice
    turn: tuple[int, int]  # The least is served first.
    family: "_Family"
    sized: list[SizedChain] = field(default_factory=list)

    @property
    def copies(self) -> int:
        return sum(each.copies for each in self.sized)


@dataclass(eq=False)
class _Family:
    name: str
    members: dict[str, _Waiting] = field(default_factory=dict)
    unsized: list[_Waiting] = field(default_factory=list)
    smallest: _Waiting | None = None
    too_many: float = math.inf  # Copies that were ruled out since it was last looked at.


@dataclass(eq=False)
class _Queue:
    """One tenant's waiting requests. A family that is in neither `unseen` nor `short` waits for the tenant's quota."""

    families: dict[str, _Family] = field(default_factory=dict)
    unseen: dict[_Family, None] = field(default_factory=dict)  # To be looked at, in order.
    short: dict[_Family, None] = field(default_factory=dict)  # To be looked at when room is freed.
    candidates: list[_Waiting] = field(default_factory=list)  # Not ruled out. The last is next.
    allowance: Allowance = field(default_factory=lambda: Allowance(_WAITING_BURST, _WAITING_SHARE))
    screened: int = 0  # When it last had a step of screening. The least goes first.
    gave_way: int = 0  # Likewise, when its solves last wasted its share of a common allowance. 0 once it has caught up.


class Backlog:
    """All that it remembers beyond its slices is a cache. `progress` is called after each solve."""

    def __init__(self, crashed: CrashHandler = propagate, progress: Callable[[], None] = lambda: None) -> None:
        self._crashed, self._progress = crashed, progress
        self._owed: Sequence[Slice] = ()
        self._healable = self._postponed = False  # Whether to look again; whether an allowance ran out.
        self._healing = Allowance(4, HEALING_SHARE)
        self._shapes: dict[str, tuple[SizedChain, Allowance]] = {}
        self._found: dict[str, Part] = {}  # For the slice that was last healed, since its commit may be refused.
        self._waiting: dict[str, _Waiting] = {}
        self._queues: dict[str | None, _Queue] = {}
        self._debts: OrderedDict[str | None, Allowance] = OrderedDict()
        self._steps = count(1)
        self._failures: OrderedDict[object, list[Ints]] = OrderedDict()  # The rooms in which solves failed.

    def set_owed(self, slices: Sequence[Slice]) -> None:
        """The admitted slices that lack a place or a spare, in order of arrival."""
        self._owed, self._healable = slices, True

    def add(self, waiting: Slice, arrival: int) -> None:
        queue = self._queues.setdefault(waiting.tenant, _Queue())
        queue.allowance = self._debts.pop(waiting.tenant, queue.allowance)
        # With sites, fewer copies in all need not mean less of everything.
        name = waiting.request.model_dump_json(exclude=_ANY_SIZE - {"users"} if waiting.request.sites else _ANY_SIZE)
        family = queue.families.setdefault(name, _Family(name))
        entry = _Waiting(waiting, (-waiting.request.priority, arrival), family)
        self._waiting[waiting.id] = family.members[waiting.id] = entry
        family.unsized.append(entry)
        queue.unseen[family] = None

    def remove(self, slice_id: str) -> None:
        if not (entry := self._waiting.pop(slice_id, None)):
            return
        family, queue = entry.family, self._queues[entry.slice.tenant]
        del family.members[slice_id]
        family.smallest = None
        if not family.members:
            del queue.families[family.name]
            queue.unseen.pop(family, None)
            queue.short.pop(family, None)
        if not queue.families:
            self._debts[entry.slice.tenant] = self._queues.pop(entry.slice.tenant).allowance
            if len(self._debts) > _DEBTS_KEPT:
                self._debts.popitem(last=False)

    def waiting(self, tenant: str | None) -> int:
        queue = self._queues.get(tenant)
        return sum(len(family.members) for family in queue.families.values()) if queue else 0

    def reopen(self, tenants: Iterable[str] = ()) -> None:
        """Room may have been freed, and so may some of the quota of these `tenants`."""
        self._healable = True
        for queue in self._queues.values():
            queue.unseen |= queue.short
            queue.allowance.spent = max(queue.allowance.spent - _WAITING_GRANT, 0)
        for queue in filter(None, map(self._queues.get, tenants)):
            queue.unseen |= dict.fromkeys(queue.families.values())

    def forget(self) -> None:
        """Anything may have changed: the network, the prices or the time."""
        self._shapes, self._found, self._failures = {}, {}, OrderedDict()
        self._healable = True
        for queue in self._queues.values():
            queue.unseen |= dict.fromkeys(queue.families.values())
            for family in queue.families.values():  # Which nodes are sites depends on the network.
                if next(iter(family.members.values())).slice.request.sites:
                    family.unsized = list(family.members.values())

    @property
    def unfinished(self) -> bool:
        """Whether some waiting request has not been looked at since room was freed."""
        return any(queue.unseen or queue.candidates for queue in self._queues.values())

    def heal_next(self, snapshot: Snapshot, options: Options, *, patient: bool = False) -> Replanned | None:
        """The first admitted slice, in their order of service, that gets back a place or a spare.

        If `patient`, no solve is put off for want of an allowance.
        """
        if not (self._healable and self._owed):
            return None
        failed: set[str] = set()
        self._postponed = False

        def attempt(snapshot: Snapshot, change: Change, index: int) -> Part | None:
            if waits_for_sites(snapshot, change.parts[index]) or (shape := shape_of(change, index)) in failed:
                return None
            if not (part := self._place(shape, snapshot, change, index, patient)):
                failed.add(shape)
            return part

        if healed := next(filter(None, heal_each(snapshot, self._owed, options, self._drop, attempt)), None):
            return healed
        self._healable = self._postponed
        return None

    def _place(self, shape: str, holding: Snapshot, change: Change, index: int, patient: bool) -> Part | None:
        part = change.parts[index]
        snapshot = holding.minus(part.booking) if part.placed else holding
        found = self._found.pop(shape, None)
        if found and found.request.id == part.request.id and not part.request.survives and snapshot.fits(found.booking):
            return found
        if shape not in self._shapes:
            self._shapes[shape] = size_part(part, change.options.sizing, snapshot.network), Allowance(0.5)
        sized, allowance = self._shapes[shape]
        room = snapshot.room_keeping(part.booking if part.sites else {}, *part.interval)
        if self._failed_in(shape, [room]) or not _may_gain(snapshot, part, sized, room):
            return None
        # Together the shapes earn half the share, which leaves the rest to one that has just passed the check.
        allowance.rate = HEALING_SHARE / 2 / len(self._shapes)
        if not (patient or (allowance.left() and self._healing.left())):
            self._postponed = True
            return None
        started = time.thread_time()
        found = best_place(holding, change, index, explained=False)
        self._progress()
        if improves(part, found):
            self._found[shape] = found
            return found
        for each in (allowance, self._healing):
            each.spent += time.thread_time() - started
        self._note_failure(shape, [room])
        return None

    def admit_next(
        self, snapshot: Snapshot, options_for: OptionsFor, priority: float = -math.inf, effort: Allowance | None = None
    ) -> Slice | None:
        """The first waiting request of at least `priority` that is accepted. It stays here until it is removed.

        With `effort`, the work is charged to that in place of each tenant's allowance, and solves get their full time.
        """
        allowances = {
            queue: effort or queue.allowance for queue in self._queues.values() if queue.unseen or queue.candidates
        }
        while True:
            self._screen_in_turns(snapshot, allowances, options_for)
            if decided := self._try_in_order(snapshot, allowances, options_for, priority, effort):
                return decided
            if not any(queue.unseen and allowance.left() for queue, allowance in allowances.items()):
                return None

    def _screen_in_turns(
        self, snapshot: Snapshot, allowances: dict[_Queue, Allowance], options_for: OptionsFor
    ) -> None:
        """A step for each tenant in turn, within half of what is left, so that what has passed gets to be tried."""
        halves = {queue: (each.spent + each.most) / 2 for queue, each in allowances.items() if each.left()}
        turns = deque(sorted(halves, key=lambda queue: queue.screened))
        passed: dict[_Queue, list[_Waiting]] = {queue: [] for queue in turns}
        try:
            while turns:
                queue, started = turns.popleft(), time.thread_time()
                if queue.unseen and allowances[queue].spent <= halves[queue]:
                    passed[queue] += self._screen(snapshot, queue, options_for)
                    allowances[queue].spent += time.thread_time() - started
                    queue.screened = next(self._steps)
                    turns.append(queue)
        finally:
            for queue, new in passed.items():
                if new:
                    queue.candidates = sorted({*queue.candidates, *new}, key=lambda each: each.turn, reverse=True)

    def _try_in_order(
        self,
        snapshot: Snapshot,
        allowances: dict[_Queue, Allowance],
        options_for: OptionsFor,
        priority: float,
        effort: Allowance | None,
    ) -> Slice | None:
        """A tenant that has wasted its share of the common `effort` goes behind the others."""
        wasted = defaultdict[_Queue, float](float)
        while ready := [
            queue
            for queue, allowance in allowances.items()
            if queue.candidates and -queue.candidates[-1].turn[0] >= priority and allowance.left()
        ]:
            queue = min(ready, key=lambda each: (each.gave_way if effort else 0, each.candidates[-1].turn))
            started = time.thread_time()
            decided = self._try(snapshot, queue.candidates[-1], options_for, brief=effort is None)
            if decided and decided.live:
                return decided
            if effort or not (decided and decided.reason and decided.reason.code == "timeout"):
                queue.candidates.pop()
            allowances[queue].spent += (seconds := time.thread_time() - started)
            wasted[queue] += seconds
            if effort and wasted[queue] > effort.most / 2 / len(allowances):
                queue.gave_way = next(self._steps)
            elif not (queue.candidates or queue.unseen):
                queue.gave_way = 0
        return None

    def _screen(self, snapshot: Snapshot, queue: _Queue, options_for: OptionsFor) -> Iterable[_Waiting]:
        """One step on the first family that is unseen. Returns its members if its smallest may fit."""
        family = next(iter(queue.unseen))
        if family.unsized:
            with self._guarded((entry := family.unsized[-1]).slice.id), suppress(SizingError):
                method, entry.sized = options_for(entry.slice).sizing, []
                entry.sized = [size_part(part, method, snapshot.network) for part in entry.slice.parts]
            family.unsized.pop()
            family.smallest = None
            return ()
        entry = family.smallest = family.smallest or min(family.members.values(), key=lambda each: each.copies)
        with self._guarded(entry.slice.id):
            family.too_many, cause = math.inf, self._ruled_out(snapshot, entry, options_for)
            del queue.unseen[family]
            queue.short.pop(family, None)
            if cause != "quota":
                queue.short[family] = None
            return () if cause else family.members.values()
        return ()

    def _ruled_out(self, snapshot: Snapshot, entry: _Waiting, options_for: OptionsFor) -> str | None:
        """The code of a refusal that needs no solve. It holds for the larger members of the family too."""
        network, ahead = snapshot.network, [sized for sized in entry.sized if sized.interval[1] > snapshot.now]
        if any(counted_shortfalls(network, snapshot.room(*each.interval), each.chain(network)) for each in ahead):
            return "no_capacity"
        least = Slice.asked(entry.slice.request).with_parts(sized.unplaced() for sized in ahead)
        refusal = options_for(entry.slice).refusal(snapshot, least)
        return refusal.reason.code if refusal else None

    def _try(self, snapshot: Snapshot, entry: _Waiting, options_for: OptionsFor, *, brief: bool) -> Slice | None:
        """None if it needs no solve to be passed over."""
        request, family = entry.slice.request, entry.family
        if self._waiting.get(request.id) is not entry or waits_until(request) <= snapshot.now:
            return None
        with self._guarded(request.id):
            if entry.copies >= family.too_many or self._ruled_out(snapshot, entry, options_for):
                family.too_many = min(family.too_many, entry.copies)
                return None
            options = options_for(entry.slice)
            rooms = [snapshot.room(*part.interval) for part in entry.slice.ahead(snapshot.now)]
            by_user = options.tariff and options.tariff.per_user_hour
            users = tuple(part.request.mean_users for part in entry.slice.parts) if by_user else None
            asked = (entry.slice.tenant, family.name, entry.copies, request.income, str(options.tariff), users)
            if self._failed_in(asked, rooms):
                return None
            seconds = min(options.time_limit, _BRIEF_SOLVE) if brief else options.time_limit
            decided = decide(snapshot, request, replace(options, time_limit=seconds), explained=False)
            self._progress()
            if decided.reason and decided.reason.code != "quota" and not (brief and decided.reason.code == "timeout"):
                self._note_failure(asked, rooms)
            return decided
        return None

    @contextmanager
    def _guarded(self, slice_id: str) -> Iterator[None]:
        """A slice whose planning crashes is dropped from here, since that is no fault of the job whose turn it is."""
        try:
            yield
        except UnavailableError:  # From `options_for`.
            raise
        except Exception:
            self._drop(slice_id)

    def _drop(self, slice_id: str) -> None:
        self._crashed(slice_id)
        self._owed = [each for each in self._owed if each.id != slice_id]
        self.remove(slice_id)

    def _failed_in(self, asked: object, rooms: list[Ints]) -> bool:
        before = self._failures.get(asked, ())
        return len(before) == len(rooms) and all((new <= old).all() for new, old in zip(rooms, before, strict=True))

    def _note_failure(self, asked: object, rooms: list[Ints]) -> None:
        self._failures[asked] = rooms
        self._failures.move_to_end(asked)
        while sum(map(len, self._failures.values())) > _FAILURES_KEPT:
            self._failures.popitem(last=False)


def _may_gain(snapshot: Snapshot, part: Part, sized: SizedChain, room: Ints) -> bool:
    """False if counting shows that the part, or each site that it has lost, cannot fit."""
    network = snapshot.network
    if not isinstance(sized, SizedSites):
        return not counted_shortfalls(network, room, sized.chain(network))
    if network.windows.by_key:  # The part may use room that counts as closed, until a window starts.
        return True
    lost, fitting = part.allocation.unserved, sites_with_room(Problem(network, room, sized.chain(network)), sized)
    return any(fits and node in lost for node, fits in zip(sized.nodes, fitting, strict=True))
