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
from slicewright.model.request import NOTES
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.shortfalls import counted_shortfalls
from slicewright.planning.replanning.change import Change
from slicewright.planning.replanning.healing import best_place, heal, in_order
from slicewright.planning.sizing.branching import pattern_of
from slicewright.planning.sizing.chain import Chain
from slicewright.planning.sizing.sized_chain import SizedChain
from slicewright.slices.slice import Part, Replanned, Slice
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
    found: Part | None = None  # The last one found. Its commit may have been refused, and it may still fit.


def shape_of(change: Change, index: int) -> str:
    """Equal for parts that would get the same answer."""
    part = change.parts[index]
    asked = change.budgeted(index).model_dump_json(exclude=set(NOTES))
    return asked + repr((part.booking, part.allocation.lasting, change.old.counted_from))


def log_crash(slice_id: str) -> None:
    log("slice.healing_crashed", logging.ERROR, exc_info=True, slice=slice_id)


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
        return [by_id[each.id] for each in in_order((stored.record.slice for stored in self._owed), snapshot.now)]

    def next(
        self, snapshot: Snapshot, basis: Basis, options: Options, progress: Callable[[], None]
    ) -> tuple[Stored, Replanned] | None:
        failed: set[str] = set()

        def attempt(snapshot: Snapshot, change: Change, index: int) -> Part | None:
            if (name := shape_of(change, index)) in failed:
                return None
            if (part := self._place(name, snapshot, change, index)) is None:
                failed.add(name)
            progress()
            return part

        for stored in self.owed(snapshot, basis):
            if stored.digest not in self._broken:
                try:
                    if healed := heal(snapshot, stored.record.slice, options, attempt):
                        return stored, healed
                except Exception:  # It is not the fault of the request whose turn this is.
                    log_crash(stored.record.id)
                    self._broken.add(stored.digest)
        return None

    def has_room(self, waiting: Slice, snapshot: Snapshot, options: Options) -> bool:
        """For a request that waits, by the same short cuts and within the same share of the time."""
        change = Change(waiting, snapshot.now, options)
        return all(self._place(shape_of(change, index), snapshot, change, index) for index in change.ahead)

    def _place(self, name: str, holding: Snapshot, change: Change, index: int) -> Part | None:
        part = change.parts[index]
        snapshot = holding.minus(part.booking) if part.placed else holding
        if name not in self._shapes:
            chain = SizedChain.of(part.request, pattern_of(part.request), change.options.sizing).chain(snapshot.network)
            self._shapes[name] = _Shape(chain, _Allowance(0.5))
        shape, room = self._shapes[name], snapshot.room(*part.interval)
        if shape.found and shape.found.request.id == part.request.id and snapshot.fits(shape.found.booking):
            return shape.found
        if shape.too_little is not None and (room <= shape.too_little).all():
            return None
        if not counted_shortfalls(snapshot.network, room, shape.chain):
            # Together the shapes earn half the share, which leaves the rest to one that counting has just let through.
            if not (shape.allowance.left(SHARE / 2 / len(self._shapes)) and self._allowance.left(SHARE)):
                return None
            started = time.thread_time()
            if (found := best_place(holding, change, index, explained=False)).allocation.lasting:
                shape.found = found
                return found
            for allowance in (shape.allowance, self._allowance):
                allowance.spent += time.thread_time() - started
        shape.too_little = room
        return None
