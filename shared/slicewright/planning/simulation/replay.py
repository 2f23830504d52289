"""Decides each request when it arrives, as a worker would, knowing only the earlier ones."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

from slicewright.model.booking import difference, interval, waits_until
from slicewright.model.clock import FOREVER, ticks
from slicewright.model.plan import AdmissionPolicy
from slicewright.model.request import Request
from slicewright.model.tenants import Tenant
from slicewright.planning.admission.decision import decide
from slicewright.planning.admission.waiting import or_waiting
from slicewright.planning.backlog import Allowance, Backlog
from slicewright.planning.capacity.reserves import NEAR
from slicewright.planning.options import Options
from slicewright.planning.policies import with_policies
from slicewright.planning.policies.price import Pricing
from slicewright.planning.policies.quota import OwnersQuota, TenantLimits
from slicewright.planning.pricing.history import DemandHistory
from slicewright.planning.replanning.repair import repair
from slicewright.planning.replanning.resize import resize
from slicewright.planning.simulation.state import State
from slicewright.slices.slice import Replanned, Slice, Spent


class Decision(NamedTuple):
    slice: Slice
    time: int
    arrival: int


def arrivals(requests: Sequence[Request], state: State) -> list[int]:
    """`submitted`, or else the start. A service's clock does not go back, so there nothing arrives before `now`.

    On an empty network, a request with neither arrives with the first that has one.
    """
    stated, now = [request.submitted or request.parts()[0].start for request in requests], state.now
    if state.measured is not None:
        return [max(ticks(time), now) if time else now for time in stated]
    first = min((ticks(time) for time in stated if time), default=now)
    return [
        ticks(time) if time else first if interval(request)[1] > first else min(now, first)
        for request, time in zip(requests, stated, strict=True)
    ]


class Replay:
    """A service without its store. It begins with the work that `state` has left undone. Holds count as confirmed.

    Without `explained`, refusals are quicker and their reasons must not be shown.
    """

    def __init__(self, state: State, options: Options, admission: AdmissionPolicy, *, explained: bool = True) -> None:
        self._state, self._options, self._explained = state, options, explained
        self.snapshot = state.snapshot()  # As the next request would meet it.
        self.history = DemandHistory(state.observations) if admission == "priced" else None
        self.slices: dict[str, Slice] = {}  # Each as it stands, or as it was when it ended.
        self.changes: list[Replanned] = []  # By repair and healing.
        self._live: dict[str, Slice] = {}
        self._owed: dict[str, Slice] = {}
        self._prefixes: dict[str, tuple[str, ...]] = {}
        self._holdings = defaultdict(dict, {name: dict(each) for name, each in state.holdings.items()})
        self._backlog, self._turns = Backlog(), count()
        self._waiting: dict[str, Decision] = {}
        self._ends: list[tuple[int, str]] = []  # A heap, with an entry for each plan that a slice has had.
        self._openings: list[int] = []  # A heap: when room appears.
        self._near_until = FOREVER if state.measured is None else state.measured + NEAR
        self._set_time(state.now)
        self._open(self.snapshot.network.windows.ends.tolist())
        self._open(slot.end for slot in state.booked)
        for each in state.live:
            self._keep(each)
        for each in state.pending:
            if each.waiting:
                self._wait(Decision(each, state.now, state.now))
        if state.shrunk is not None:
            for change in repair(self.snapshot, state.live, state.shrunk, self._replanning, explained=explained):
                self._apply(change)
        list(self._serve_backlog())
        for request in state.resizes:
            self._resize(request)
        undecided = (each for each in state.pending if not each.waiting)
        for each in sorted(undecided, key=lambda each: -each.request.priority):
            self._arrive(each)

    def state(self) -> State:
        """As things stand."""
        return replace(
            self._state,
            now=self.snapshot.now,
            live=tuple(self._live.values()),
            pending=tuple(each.slice for each in self._waiting.values()),
            observations=self.history.observations if self.history else (),
            resizes=(),
            shrunk=None,
        )

    def run(self, asked: Sequence[Slice], times: Sequence[int]) -> Iterator[Decision]:
        """The final decisions, in order of time. Of those that arrive together, the higher priority goes first."""
        for time, each in sorted(zip(times, asked, strict=True), key=lambda pair: (pair[0], -pair[1].request.priority)):
            yield from self.advance(time)
            if not (decision := self._arrive(each)).slice.waiting:
                yield decision
        if self._waiting:
            yield from self.advance(max(waits_until(each.slice.request) for each in self._waiting.values()))

    def advance(self, time: int) -> Iterator[Decision]:
        """Ends slices and waits up to that time, and offers each opening to the backlog."""
        while self._openings and (opening := self._openings[0]) <= time:
            while self._openings and self._openings[0] == opening:
                heapq.heappop(self._openings)
            while self._ends and self._ends[0][0] <= opening:
                end, name = heapq.heappop(self._ends)
                if name in self._live and self._live[name].end == end:
                    self._expire(name)
            yield from self._give_up(opening)
            if self._waiting or self._owed:
                self._set_time(opening)
                yield from self._serve_backlog()
        yield from self._give_up(time)
        self._set_time(time)

    def options_for(self, slice_: Slice, *, traffic: bool = False) -> Options:
        """With its tenant's terms. The prefixes in use count if it has any, or with `traffic`."""
        owners = ((prefix, name) for name, prefixes in self._prefixes.items() for prefix in prefixes)
        account = self._account(slice_.tenant) if slice_.tenant else None
        options = replace(self._options, tariff=slice_.tariff)
        return with_policies(options, account, owners if traffic or slice_.request.prefixes else None, self.history)

    def take(self, asked: Slice, decided: Slice, options: Options) -> Decision:
        """Books what was decided for `asked` with these options, or lets it wait."""
        now = self.snapshot.now
        decided = replace(or_waiting(self.snapshot, decided, options), tenant=asked.tenant)
        decision = Decision(self._book(decided), now, now)
        if decided.waiting:
            self._wait(decision)
        return decision

    def _arrive(self, asked: Slice) -> Decision:
        options = self.options_for(asked)
        # Prices learn from the reason, and it says whether waiting can help.
        explained = self._explained or bool(self.history or asked.request.wait_until)
        return self.take(asked, decide(self.snapshot, asked.request, options, explained=explained), options)

    def _resize(self, request: Request) -> None:
        old = self._live[request.id]
        freed, options = self.snapshot.minus(old.booking), self.options_for(old, traffic=bool(request.prefixes))
        if (new := resize(freed, old, request, options)).live:
            self.snapshot = freed.plus(new.booking)
            self._keep(replace(new, tenant=old.tenant))
            list(self._serve_backlog())

    def _account(self, name: str) -> TenantLimits:
        limits = self._state.tenants.get(name) or Tenant()
        return TenantLimits(name, limits, self._holdings[name], self._backlog.waiting(name))

    @property
    def _replanning(self) -> Options:
        return replace(self._options, policies=(OwnersQuota(self._account),))

    def _set_time(self, time: int) -> None:
        reserves = self.snapshot.reserves
        if time >= self._near_until:  # The reserve for the coming hour says nothing about a later one.
            reserves, self._near_until = replace(reserves, near_reserve=reserves.reserve), FOREVER
        self.snapshot = replace(self.snapshot, now=time, reserves=reserves)

    def _book(self, decided: Slice) -> Slice:
        if self.history:
            self.history = Pricing(self.history, self._options, decided.tenant).after(self.snapshot, decided).history
        self.slices[decided.id] = decided
        if decided.live:
            self.snapshot = self.snapshot.plus(decided.booking)
            self._keep(decided := replace(decided, spent=Spent(until=self.snapshot.now)))
        return decided

    def _keep(self, live: Slice) -> None:
        """Notes a slice that the ledger holds."""
        heapq.heappush(self._ends, (live.end, live.id))
        self._open(part.end for part in live.parts)
        self.slices[live.id] = self._live[live.id] = live
        if live.tenant:
            self._holdings[live.tenant][live.id] = live.holdings()
        self._prefixes.pop(live.id, None)
        if live.request.prefixes:
            self._prefixes[live.id] = live.request.prefixes
        if live.unsound(self.snapshot.now):
            self._owed[live.id] = live
        else:
            self._owed.pop(live.id, None)

    def _expire(self, name: str) -> None:
        if tenant := self._live.pop(name).tenant:
            del self._holdings[tenant][name]
        self._prefixes.pop(name, None)
        self._owed.pop(name, None)

    def _open(self, times: Iterable[int]) -> None:
        for time in set(times):
            if self.snapshot.now < time < FOREVER:
                heapq.heappush(self._openings, time)

    def _apply(self, change: Replanned) -> None:
        self.snapshot = self.snapshot.plus(difference(change.slice.booking, self._live[change.slice.id].booking))
        self._keep(change.slice)
        self.changes.append(change)

    def _wait(self, decision: Decision) -> None:
        waiting = decision.slice
        self.slices[waiting.id], self._waiting[waiting.id] = waiting, decision
        self._backlog.add(waiting, next(self._turns))

    def _serve_backlog(self) -> Iterator[Decision]:
        """The slices that are owed a place, then the requests that wait. Unlike a worker's, its time has no limit."""
        self._backlog.forget()
        while self._owed:
            self._backlog.set_owed([each for name, each in self._live.items() if name in self._owed])
            if not (healed := self._backlog.heal_next(self.snapshot, self._replanning, patient=True)):
                break
            self._apply(healed)
        admit_next = partial(self._backlog.admit_next, options_for=self.options_for)
        while decided := admit_next(self.snapshot, effort=Allowance(math.inf)):
            self._backlog.remove(decided.id)
            waited = self._waiting.pop(decided.id)
            booked = self._book(replace(decided, tenant=waited.slice.tenant))
            yield waited._replace(slice=booked, time=self.snapshot.now)

    def _give_up(self, time: int) -> Iterator[Decision]:
        ends = ((waits_until(each.slice.request), name) for name, each in self._waiting.items())
        for until, name in sorted((each for each in ends if each[0] <= time), key=lambda each: each[0]):
            self._backlog.remove(name)
            waited = self._waiting.pop(name)
            self.slices[name] = refused = replace(waited.slice, status="rejected")
            yield waited._replace(slice=refused, time=until)
