"""The network, its reserves and its bookings at one moment: the input to a decision."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from slicewright.arrays import Floats, Ints, Mask
from slicewright.background.records import WEEK_HOURS
from slicewright.model.booking import SCALE, Booking, difference
from slicewright.model.clock import FOREVER, HOUR
from slicewright.model.topology import Topology
from slicewright.planning.capacity.calendar import reserved_units
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.reserves import NEAR, Reserves


@dataclass(frozen=True)
class Snapshot:
    network: Network
    reserves: Reserves
    ledger: Ledger
    now: int  # Epoch microseconds.
    # A decision asks for the same room to solve and to check, so the latest answer is kept.
    _latest: dict[tuple[int, int, bool], Ints] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def empty(cls, topology: Topology, now: int) -> "Snapshot":
        network = Network(topology)
        return cls(network, Reserves.from_topology(network), Ledger(network), now)

    def plus(self, booking: Booking) -> "Snapshot":
        return replace(self, ledger=self.ledger.plus(booking))

    def minus(self, booking: Booking) -> "Snapshot":
        return self.plus(difference({}, booking))

    def ceiling(self, end: int, *, reserved: bool = True) -> Ints:
        """Capacity less reserve: what slices may hold at any hour, for a booking that lasts until `end`."""
        whole, near, later, _ = _ceilings(self.network, self.reserves)
        ceiling: Ints = whole if not reserved else near if end <= self.now + NEAR else later
        return ceiling

    def slack(self, start: int, end: int, *, until: int | None = None, reserved: bool = True) -> Ints:
        """The minimum of capacity − reserve − bookings over [start, end). Negative if bookings reach into the reserve.

        The reserve is that for a booking which lasts until `until`, by default `end`.
        """
        until = end if until is None else until
        calendar, ceiling = self.reserves.calendar, self.ceiling(until, reserved=reserved)
        if calendar and until <= self.now + NEAR and start < (turn := (end - 1) // HOUR * HOUR):
            # Each clock hour on its own: the short-term reserve may be lower in one, and the calendar's in the other.
            halves = [self.slack(*half, until=until, reserved=reserved) for half in ((start, turn), (turn, end))]
            return np.asarray(np.minimum(*halves))
        peak = self.ledger.peak(start, end)
        if not (calendar and reserved) or (end - start >= WEEK_HOURS * HOUR and not self.ledger.varies(start, end)):
            return np.asarray(ceiling - peak)
        whole, _, later, highest = _ceilings(self.network, self.reserves)
        plain, with_reserve = self.ledger.weighed_peak(start, end, calendar)
        hourly = np.minimum(np.minimum(later - plain, whole - with_reserve), highest - peak)
        return np.asarray(np.maximum(ceiling - peak, hourly))

    def room(self, start: int, end: int, *, reserved: bool = True) -> Ints:
        """The least room on each resource over what remains of [start, end), in ledger units."""
        if (room := self._latest.get((start, end, reserved))) is None:
            slack = self.slack(max(start, self.now), end, reserved=reserved)
            room = np.clip(slack, 0, self.ceiling(end, reserved=False))
            if self.network.windows.by_key:
                room[self.network.windows.closed(max(start, self.now), end)] = 0
            self._latest.clear()
            self._latest[start, end, reserved] = room
        return room.copy()

    def fits(self, booking: Booking, *, held: Booking | None = None, reserved: bool = True) -> bool:
        """Whether `booking` fits, checked in integers. Its slots on one resource must not overlap in time.

        `held` is what the same slice had before, already taken out of this snapshot. Keeping that much is always
        allowed within capacity, because a reserve that has grown evicts nobody.
        """
        rooms: dict[tuple[int, int], Ints] = {}
        kept = defaultdict[tuple[int, int], Booking](dict)
        for slot, amount in (held or {}).items():
            kept[slot.start, slot.end][slot] = amount
        for (key, start, end), amount in booking.items():
            if end <= self.now:
                continue
            if (start, end) not in rooms:
                covering = (slots for time, slots in kept.items() if time[0] <= max(start, self.now) and end <= time[1])
                rooms[start, end] = self.room_keeping(next(covering, {}), start, end, reserved=reserved)
            if key not in self.network.index or amount > rooms[start, end][self.network.index[key]]:
                return False
        return True

    def room_keeping(self, held: Booking, start: int, end: int, *, reserved: bool = True) -> Ints:
        """`room`, but at least what `held` has over the whole interval, even inside the reserve, up to capacity.

        A resource with maintenance ahead can be kept too, unless it is closed at the start of the interval.
        """
        room = self.room(start, end, reserved=reserved)
        if held:
            first = max(start, self.now)
            physical = np.clip(self.slack(first, end, reserved=False), 0, self.ceiling(end, reserved=False))
            physical[self.network.windows.closed(first, first + 1)] = 0
            for slot, amount in held.items():
                resource = self.network.index.get(slot.key)
                if resource is not None and slot.start <= first and end <= slot.end:
                    room[resource] = max(room[resource], min(amount, physical[resource]))
        return room

    def booked(self) -> Ints:
        """The most that each resource holds from now on."""
        return self.ledger.peak(self.now, FOREVER)

    def overbooked(self) -> bool:
        """Whether some booking from now on exceeds a capacity, or lies on a resource that is drained or gone."""
        gone = any(slot.end > self.now for slot in self.ledger.missing)
        return gone or bool((self.booked() > self.ceiling(FOREVER, reserved=False)).any())

    def impact(self) -> Floats:
        """Each resource's impact probability at its worst time from now on [8, 9]."""
        soon = self.now + NEAR
        turn = soon // HOUR * HOUR
        worst = self._impact(soon, FOREVER)
        for start, end in ((self.now, turn), (turn, soon)) if self.reserves.calendar else ((self.now, soon),):
            if start < end:
                near = self.reserves.impact((self.network.capacity - self.ledger.peak(start, end)) / SCALE, near=True)
                worst = np.maximum(worst, np.minimum(near, self._impact(start, end, or_else=near)))
        return np.where(self.network.limited, worst, 0)

    def calendar_saving(self, start: int, end: int) -> Ints:
        """How much lower the reserve is over these hours than the lasting one."""
        return np.asarray(self.slack(start, end, until=FOREVER) - self.ceiling(FOREVER) + self.ledger.peak(start, end))

    def _impact(self, start: int, end: int, or_else: Floats | None = None) -> Floats:
        """The impact probability by the lasting reserve, less the calendar's saving. `or_else` where it saves none."""
        peak = self.ledger.peak(start, end)
        saved = self.calendar_saving(start, end)
        impact = self.reserves.impact((self.network.capacity - peak + saved) / SCALE, near=False)
        return impact if or_else is None else np.where(saved > 0, impact, or_else)

    def impacted(self) -> Mask:
        """Where a booking reaches into the reserve, so that the impact probability exceeds the limit."""
        soon = self.now + NEAR
        return ((self.slack(self.now, soon) < 0) | (self.slack(soon, FOREVER) < 0)) & ~self.network.drained


@lru_cache(maxsize=2)
def _ceilings(network: Network, reserves: Reserves) -> Ints:
    """A row for each reserve: none, that of the coming hour, the lasting one, and the least of any calendar hour."""
    levels = np.stack(np.broadcast_arrays(0, reserves.near_reserve, reserves.reserve, reserves.calendar_floor))
    ceilings: Ints = np.maximum(network.capacity - reserved_units(levels) * network.limited, 0) * ~network.drained
    ceilings.flags.writeable = False
    return ceilings
