"""Bookings, maintenance and room over a stretch of time."""

import threading
from collections import defaultdict
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from slicewright.model.booking import SCALE, key_fields, waits_until
from slicewright.model.clock import FOREVER, HOUR, moment, ticks
from slicewright.model.inspection import CalendarEntry, MaintenanceEntry, Room
from slicewright.model.plan import LIVE
from slicewright.model.topology import Link, Node, Topology
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.service.inspection.places import Place
from slicewright.slices.record import SliceRecord
from slicewright.store import layout
from slicewright.store.events import EventLog
from slicewright.store.slices import SliceStore

_MOST_STEPS = 200
_READ_AT_ONCE = 500


class TimedEntry(NamedTuple):
    start: int
    end: int
    entry: CalendarEntry

    def rank(self, start: int, end: int) -> tuple[bool, bool, int, str]:
        """Sort key: entries that need attention come first, and bookings that span all of [start, end) last."""
        plain = self.entry.kind == "booking" and not self.entry.must_move_by and self.entry.served_share is None
        return plain, self.start <= start and self.end >= end, self.start, self.entry.id


class Spans:
    """Caches the calendar entries of live and waiting slices. A slice is read again only after it has a new event."""

    def __init__(self, slices: SliceStore, events: EventLog) -> None:
        self._slices, self._events, self._lock = slices, events, threading.Lock()
        self._known: dict[str, tuple[bytes | None, list[TimedEntry]]] = {}

    def current(self) -> list[TimedEntry]:
        with self._lock:
            names = self._slices.ids_with_status(*LIVE, layout.WAITING)
            marks = dict(zip(names, self._events.marks(names), strict=True))  # Read first, so no change is missed.
            known = {name: kept for name, kept in self._known.items() if name in marks and kept[0] == marks[name]}
            changed = [name for name in marks if name not in known]
            for first in range(0, len(changed), _READ_AT_ONCE):
                for record, _ in self._slices.many(changed[first : first + _READ_AT_ONCE]):
                    known[record.id] = marks[record.id], _spans(record)
            self._known = known
            return [span for _, spans in known.values() for span in spans]


def _spans(record: SliceRecord) -> list[TimedEntry]:
    plan, spans = record.plan, list[TimedEntry]()
    if plan.status not in LIVE and not record.waiting:
        return spans
    for part in record.slice.parts:
        allocation, (start, end) = part.allocation, part.interval
        kind: Literal["booking", "hold", "waiting", "degraded"] = "hold" if plan.held_until else "booking"
        if not allocation.placements:
            kind = "waiting" if record.waiting else "degraded"
        start = min(max(start, record.arrival), end)
        entry = CalendarEntry(
            id=record.id,
            tenant=plan.tenant,
            kind=kind,
            start=moment(start),
            end=moment(end) if end < FOREVER else None,
            until=moment(waits_until(record.request)) if record.waiting else plan.held_until,
            must_move_by=allocation.must_move_by,
            served_share=allocation.served_share if allocation.placements and allocation.unserved else None,
        )
        spans.append(TimedEntry(start, end, entry))
    return spans


def maintenance(topology: Topology, place: Place, start: int, end: int) -> tuple[MaintenanceEntry, ...]:
    """The maintenance windows within [start, end) that affect `place`."""
    found = (
        MaintenanceEntry(**names, start=window.start, end=window.end)
        for names, part in _parts(topology, place)
        for window in part.maintenance or ()
        if ticks(window.start) < end and ticks(window.end) > start
    )
    return tuple(sorted(found, key=lambda entry: entry.start))


def drained(topology: Topology, place: Place) -> tuple[dict[str, str], ...]:
    return tuple(names for names, part in _parts(topology, place) if part.drained)


def _parts(topology: Topology, place: Place) -> list[tuple[dict[str, str], Node | Link]]:
    """The nodes and links whose closure affects `place`, with their names."""
    parts: list[tuple[dict[str, str], Node | Link]] = [({"node": node.id}, node) for node in topology.nodes]
    parts += [({"source": link.source, "target": link.target}, link) for link in topology.links]
    ends = set(place.ends)
    return [(names, part) for names, part in parts if ends <= set(names.values()) or ends >= set(names.values())]


def step_edges(start: int, end: int, now: int) -> list[int]:
    """Step boundaries from `start` to `end`, in multiples of an hour (five minutes for short spans), plus `now`."""
    unit = HOUR // 12 if end - start <= _MOST_STEPS * HOUR // 12 else HOUR
    length = -((start - end) // (_MOST_STEPS * unit)) * unit
    return sorted({*range(start, end, length), end, *([now] if start < now < end else [])})


def room(snapshot: Snapshot, place: Place, edges: list[int]) -> tuple[Room, ...]:
    network, kinds = snapshot.network, defaultdict[str, list[int]](list)
    for key in place.keys(network):
        fields, resource = key_fields(key), network.index[key]
        if network.limited[resource] and ("node" in fields or fields["source"] != fields["target"]):
            kinds[fields["resource"]].append(resource)
    members = [np.array(resources) for resources in kinds.values()]
    sums = np.zeros((len(members), 2, max(len(edges) - 1, 0)))
    for step, (start, end) in enumerate(pairwise(edges)):
        both = np.stack([snapshot.ledger.peak(start, end), snapshot.room(start, end)]) / SCALE
        for kind, resources in enumerate(members):
            sums[kind, :, step] = both[:, resources].sum(axis=1)
    return tuple(
        Room(resource=name, capacity=round((network.capacity[resources] / SCALE).sum(), 9), booked=booked, free=free)
        for name, resources, (booked, free) in zip(kinds, members, sums.round(9).tolist(), strict=True)
    )
