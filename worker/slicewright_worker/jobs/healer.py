"""Finds the next slice without a place that the room now allows. It runs before every booking, so it must be quick.

Counting rules out most slices at once, and one that failed is not solved for again until some room has grown. What
is left are slices that only the solver can rule out. They get a bounded share of the time, so that they cannot hold
up the network: while that is spent, newcomers may take room that such a slice could have used.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from slicewright.arrays import Ints
from slicewright.logs import log
from slicewright.model.booking import booking_of, interval
from slicewright.model.plan import Plan, SliceChange
from slicewright.model.request import NOTES
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance.healing import heal, in_order, sound_plan
from slicewright.planning.maintenance.parts import Live
from slicewright.planning.options import Options
from slicewright.planning.placement.shortfalls import counted_shortfalls
from slicewright.planning.sizing.branching import pattern_of
from slicewright.planning.sizing.chain import Chain
from slicewright.planning.sizing.sized_chain import SizedChain
from slicewright.store.slices import SliceStore, Stored
from slicewright.store.transaction import Basis

SHARE = 0.25  # Of a process's time, for solves that find nothing.
_WAITING_SHAPES = 512


@dataclass
class _Allowance:
    """Processor seconds that may be spent in vain. It fills up again with time."""

    most: float
    spent: float = 0
    since: float = field(default_factory=time.monotonic)

    def left(self, rate: float) -> bool:
        now = time.monotonic()
        self.spent, self.since = max(self.spent - (now - self.since) * rate, 0), now
        return self.spent < self.most


@dataclass
class _Shape:
    """What is known about all the parts that ask for the same."""

    chain: Chain
    allowance: _Allowance
    too_little: Ints | None = None  # The room in which it last failed.
    plan: Plan | None = None  # The last one found. Its commit may have been refused, and it may still fit.


def shape_of(part: Live) -> str:
    return part[0].model_dump_json(exclude=set(NOTES)) + repr(
        (booking_of(*part), part[1].lasting, part[1].counted_from)
    )


class Healer:
    """One for each process. All that it remembers is a cache."""

    def __init__(self, slices: SliceStore) -> None:
        self._slices = slices
        self._owed: list[Stored] = []
        self._token = self._topology = ""
        self._shapes: dict[str, _Shape] = {}
        self._allowance = _Allowance(4)
        self._broken: set[str] = set()

    def owed(self, snapshot: Snapshot, basis: Basis) -> list[Stored]:
        """In their order of service."""
        if (token := basis.owed.partition(" ")[0]) != self._token:
            self._owed, self._token = self._slices.owed(self._owed), token
        if basis.topology != self._topology or len(self._shapes) > 64 * len(self._owed) + _WAITING_SHAPES:
            self._shapes, self._broken, self._topology = {}, set(), basis.topology
        by_id = {stored.record.id: stored for stored in self._owed}
        slices = ((stored.record.request, stored.record.plan) for stored in self._owed)
        return [by_id[request.id] for request, _ in in_order(slices, snapshot.now)]

    def next(
        self, snapshot: Snapshot, basis: Basis, options: Options, progress: Callable[[], None]
    ) -> tuple[Stored, SliceChange] | None:
        failed: set[str] = set()

        def decide(part: Live) -> Plan | None:
            if (name := shape_of(part)) in failed:
                return None
            if (plan := self._place(name, part, snapshot, options)) is None:
                failed.add(name)
            progress()
            return plan

        for stored in self.owed(snapshot, basis):
            if stored.digest not in self._broken:
                try:
                    if change := heal((stored.record.request, stored.record.plan), snapshot.now, decide):
                        return stored, change
                except Exception:  # It is not the fault of the request whose turn this is.
                    log("slice.healing_crashed", logging.ERROR, exc_info=True, slice=stored.record.id)
                    self._broken.add(stored.digest)
        return None

    def has_room(self, live: Live, snapshot: Snapshot, options: Options) -> bool:
        """For a request that waits, by the same short cuts and within the same share of the time."""
        request, plan = live
        parts = [(part, plan) for part in request.parts() if interval(part)[1] > snapshot.now]
        return all(self._place(shape_of(part), part, snapshot, options) for part in parts)

    def _place(self, name: str, live: Live, holding: Snapshot, options: Options) -> Plan | None:
        part = live[0]
        snapshot = holding.minus(booking_of(*live)) if live[1].placements else holding
        if name not in self._shapes:
            chain = SizedChain.of(part, pattern_of(part), options.sizing).chain(snapshot.network)
            self._shapes[name] = _Shape(chain, _Allowance(0.5))
        shape, room = self._shapes[name], snapshot.room(*interval(part))
        if shape.plan and shape.plan.id == part.id and snapshot.fits(booking_of(part, shape.plan)):
            return shape.plan
        if shape.too_little is not None and (room <= shape.too_little).all():
            return None
        if not counted_shortfalls(snapshot.network, room, shape.chain):
            # Together the shapes earn half the share, which leaves the rest to one that counting has just let through.
            if not (shape.allowance.left(SHARE / 2 / len(self._shapes)) and self._allowance.left(SHARE)):
                return None
            started = time.thread_time()
            if (plan := sound_plan(holding, live, options, explained=False)).lasting:
                shape.plan = plan
                return plan
            for allowance in (shape.allowance, self._allowance):
                allowance.spent += time.thread_time() - started
        shape.too_little = room
        return None
