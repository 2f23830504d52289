"""Planned maintenance: when each resource is closed."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from slicewright.arrays import Ints
from slicewright.model.booking import Booking
from slicewright.model.clock import moment, ticks, utc_text
from slicewright.model.topology import Topology


class Closure(NamedTuple):
    """The maintenance that overlaps a booking."""

    start: int  # Of the first window that overlaps it.
    cause: str
    keys: set[str]  # All its resources that close during its time.


class Windows(NamedTuple):
    """One entry for each window and each resource that it closes. A node's window also closes its links."""

    resources: Ints
    starts: Ints
    ends: Ints
    by_key: dict[str, list[tuple[int, int, str]]]  # The start, the end, and the node or link under maintenance.

    @classmethod
    def of(cls, topology: Topology, keys: Sequence[str]) -> Self:
        owners: dict[object, list[tuple[int, int, str]]] = {}
        for node in topology.nodes:
            for window in node.maintenance or ():
                owners.setdefault(node.id, []).append((ticks(window.start), ticks(window.end), f"node {node.id}"))
        for link in topology.links:
            for window in link.maintenance or ():
                for hop in link.directions():
                    name = f"link {link.source} {'→' if link.directed else '↔'} {link.target}"
                    owners.setdefault(hop, []).append((ticks(window.start), ticks(window.end), name))
        rows, by_key = [], {}
        for resource, key in enumerate(keys if owners else ()):
            ends = tuple(key.split("\t")[:-1])
            if found := [window for owner in {ends, *ends} for window in owners.get(owner, ())]:
                by_key[key] = found
                rows += [(resource, start, end) for start, end, _ in found]
        resources, starts, stops = np.array(rows, dtype=np.int64).reshape(-1, 3).T
        return cls(resources, starts, stops, by_key)

    def closed(self, start: int, end: int) -> Ints:
        """The resources that are closed at some time in [start, end)."""
        return self.resources[(self.starts < end) & (self.ends > start)]

    def change_between(self, earlier: int, later: int) -> bool:
        """Whether a window opens or closes in (earlier, later]."""
        return any(((times > earlier) & (times <= later)).any() for times in (self.starts, self.ends))

    def closure(self, booking: Booking, now: int) -> Closure | None:
        met = [
            (start, owner, slot.key)
            for slot in (booking if self.by_key else ())
            for start, end, owner in self.by_key.get(slot.key, ())
            if max(start, slot.start, now) < min(end, slot.end)
        ]
        if not met:
            return None
        start, owner, _ = min(met)
        return Closure(start, _cause(owner, start), {key for *_, key in met})

    def causes(self, keys: Iterable[str], start: int, end: int) -> list[str]:
        """Each node and link that closes one of these resources at some time in [start, end), the earliest first."""
        firsts: dict[str, int] = {}
        for opens, closes, owner in sorted({window for key in keys for window in self.by_key.get(key, ())}):
            if max(opens, start) < min(closes, end):
                firsts.setdefault(owner, opens)
        return [_cause(owner, opens) for owner, opens in firsts.items()]


def _cause(owner: str, start: int) -> str:
    return f"{owner} has maintenance from {utc_text(moment(start))}"
