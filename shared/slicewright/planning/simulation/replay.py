"""Decides each request when it arrives, as a worker would, knowing only the earlier ones."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from slicewright.model.booking import interval, waits_until
from slicewright.model.clock import FOREVER, ticks
from slicewright.model.request import Request
from slicewright.planning.admission.decision import decide
from slicewright.planning.admission.waiting import or_waiting
from slicewright.planning.backlog import Allowance, Backlog
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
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
    """Holds count as confirmed."""

    def __init__(self, snapshot: Snapshot, options: Options) -> None:
        self.snapshot, self.options = snapshot, options  # As the next request would meet them.
        self._backlog = Backlog()
        self._waiting: dict[str, Decision] = {}
        self._openings: list[int] = sorted(snapshot.network.windows.ends.tolist())  # A heap: when room appears.
        self._live: list[tuple[int, str, Slice]] = []  # A heap, by their ends.

    def run(self, requests: Sequence[Request], times: Sequence[int]) -> Iterator[Decision]:
        """The final decisions, in order of time. Of those that arrive together, the higher priority goes first."""
        arriving = sorted(zip(times, requests, strict=True), key=lambda pair: (pair[0], -pair[1].priority))
        for number, (time, request) in enumerate(arriving):
            yield from self._advance(time)
            self.snapshot = replace(self.snapshot, now=time)
            decided = or_waiting(self.snapshot, decide(self.snapshot, request, self.options), self.options)
            decision = Decision(
                decided, time, stays_of(Slice.asked(request), time, self.options.sizing, self.snapshot.network)
            )
            self._book(decided)
            if decided.waiting:
                self._waiting[decided.id] = decision
                self._backlog.add(decided, number)
            else:
                yield decision
        yield from self._advance(FOREVER)

    def _book(self, decided: Slice) -> None:
        self.options = self.options.after(self.snapshot, decided)
        if decided.live:
            self.snapshot = self.snapshot.plus(decided.booking)
            for end in {part.end for part in decided.parts if part.placed} - {FOREVER}:
                heapq.heappush(self._openings, end)
            heapq.heappush(self._live, (decided.end, decided.id, decided))

    def _advance(self, time: int) -> Iterator[Decision]:
        """Ends slices and waits up to that time, and offers each opening to the backlog."""
        while self._openings and self._openings[0] <= time:
            opening = heapq.heappop(self._openings)
            while self._live and self._live[0][0] <= opening:
                ended = replace(heapq.heappop(self._live)[2], status="expired")
                self.options = self.options.after(self.snapshot, ended)
            yield from self._give_up(opening)
            if self._waiting and not (self._openings and self._openings[0] == opening):
                self.snapshot = replace(self.snapshot, now=opening)
                self._backlog.forget()
                while decided := self._backlog.admit_next(
                    self.snapshot, lambda _: self.options, effort=Allowance(math.inf)
                ):
                    self._backlog.remove(decided.id)
                    self._book(decided)
                    yield self._waiting.pop(decided.id)._replace(slice=decided, time=opening)
        yield from self._give_up(time)

    def _give_up(self, time: int) -> Iterator[Decision]:
        ends = ((waits_until(each.slice.request), name) for name, each in self._waiting.items())
        for until, name in sorted((each for each in ends if each[0] <= time), key=lambda each: each[0]):
            self._backlog.remove(name)
            waited = self._waiting.pop(name)
            yield waited._replace(slice=replace(waited.slice, status="rejected"), time=until)
