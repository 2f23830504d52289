"""Decides each request when it arrives, as a worker would, knowing only the earlier ones."""

import heapq
from bisect import insort
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from slicewright.model.booking import interval, waits_until
from slicewright.model.clock import FOREVER, ticks
from slicewright.model.request import Request
from slicewright.planning.admission.decision import decide
from slicewright.planning.admission.waiting import or_waiting
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.pricing.history import DemandHistory
from slicewright.planning.pricing.policy import Pricing
from slicewright.planning.pricing.pools import Stay, stays_of
from slicewright.slices.slice import Slice


class Decision(NamedTuple):
    slice: Slice
    time: int
    stays: tuple[Stay, ...]  # As at its arrival.


def arrivals(requests: Sequence[Request], now: int) -> list[int]:
    """`submitted`, or else the start. A request with neither arrives with the first that has one, or else `now`."""
    stated = [request.submitted or request.parts()[0].start for request in requests]
    first = min((ticks(time) for time in stated if time), default=now)
    return [
        ticks(time) if time else first if interval(request)[1] > first else min(now, first)
        for request, time in zip(requests, stated, strict=True)
    ]


class Replay:
    """Holds count as confirmed. With a `history`, admission is priced."""

    def __init__(self, snapshot: Snapshot, options: Options, history: DemandHistory | None = None) -> None:
        self.snapshot, self.history, self._options = snapshot, history, replace(options, policies=())
        self._waiting: list[Decision] = []  # In their order of service.
        self._openings: list[int] = sorted(snapshot.network.windows.ends.tolist())  # A heap: when room appears.
        self._ruled = options  # With its policies as the live slices leave them.
        self._live: list[tuple[int, str, Request]] = []  # A heap, by their ends. Kept only for policies.

    @property
    def options(self) -> Options:
        """Those that the next request would meet."""
        if self.history is None:
            return self._ruled
        return replace(
            self._ruled, policies=(*self._ruled.policies, Pricing(self.history, self.snapshot, self._options))
        )

    def run(self, requests: Sequence[Request], times: Sequence[int]) -> Iterator[Decision]:
        """The final decisions, in order of time. Of those that arrive together, the higher priority goes first."""
        for time, request in sorted(zip(times, requests, strict=True), key=lambda pair: (pair[0], -pair[1].priority)):
            yield from self._serve_until(time)
            self.snapshot = replace(self.snapshot, now=time)
            decided = or_waiting(self.snapshot, decide(self.snapshot, request, self.options), self.options)
            decision = Decision(decided, time, stays_of(Slice.asked(request), time, self.options.sizing))
            if decided.status == "pending":
                self._learn(decided)
                insort(self._waiting, decision, key=lambda each: -each.slice.request.priority)
            else:
                yield self._book(decision)
        yield from self._serve_until(FOREVER)

    def _learn(self, decided: Slice) -> None:
        if self.history and (seen := Pricing(self.history, self.snapshot, self._options).observed(decided)):
            self.history = self.history.plus(seen)

    def _book(self, decision: Decision) -> Decision:
        decided = decision.slice
        self._learn(decided)
        if booking := decided.booking:
            self.snapshot = self.snapshot.plus(booking)
            for end in {slot.end for slot in booking} - {FOREVER}:
                heapq.heappush(self._openings, end)
            if self._ruled.policies:
                self._ruled = self._ruled.after(decided)
                heapq.heappush(self._live, (decided.end, decided.id, decided.request))
        return decision

    def _serve_until(self, time: int) -> Iterator[Decision]:
        while self._openings and self._openings[0] <= time:
            opening = heapq.heappop(self._openings)
            while self._live and self._live[0][0] <= opening:
                self._ruled = self._ruled.ended(heapq.heappop(self._live)[2])
            yield from self._give_up(opening)
            if self._waiting and not (self._openings and self._openings[0] == opening):
                self.snapshot = replace(self.snapshot, now=opening)
                for waiting in list(self._waiting):
                    decided = decide(self.snapshot, waiting.slice.request, self.options, explained=False)
                    if decided.live:
                        self._waiting = [each for each in self._waiting if each is not waiting]
                        yield self._book(waiting._replace(slice=decided, time=opening))
        yield from self._give_up(time)

    def _give_up(self, time: int) -> Iterator[Decision]:
        over = [
            each._replace(time=until) for each in self._waiting if (until := waits_until(each.slice.request)) <= time
        ]
        if over:
            self._waiting = [each for each in self._waiting if waits_until(each.slice.request) > time]
        for each in sorted(over, key=lambda each: each.time):
            yield each._replace(slice=replace(each.slice, status="rejected"))
