"""The state that one decision sees."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from slicewright.arrays import Floats, Ints, Mask
from slicewright.model.booking import FOREVER, SCALE, Booking, difference
from slicewright.model.topology import Topology
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.network import UNLIMITED, Network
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
        """Capacity less reserve: the most that slices may hold, for a booking that lasts until `end`."""
        whole, near, later = _ceilings(self.network, self.reserves)
        ceiling: Ints = whole if not reserved else near if end <= self.now + NEAR else later
        return ceiling

    def room(self, start: int, end: int, *, reserved: bool = True) -> Ints:
        """The least room on each resource over what remains of [start, end), in ledger units."""
        if (room := self._latest.get((start, end, reserved))) is None:
            ceiling = self.ceiling(end, reserved=reserved)
            room = np.clip(ceiling - self.ledger.peak(max(start, self.now), end), 0, ceiling)
            self._latest.clear()
            self._latest[start, end, reserved] = room
        return room.copy()

    def fits(self, booking: Booking, *, held: Booking | None = None, reserved: bool = True) -> bool:
        """The integer check that every booking passes. The slots of one booking never overlap in time.

        `held` is what the same slice had before, already taken out of this snapshot. Keeping that much is always
        allowed within capacity, because a reserve that has grown evicts nobody.
        """
        rooms: dict[tuple[int, int], Ints] = {}
        for (key, start, end), amount in booking.items():
            if end <= self.now:
                continue
            if (start, end) not in rooms:
                rooms[start, end] = self.room_keeping(held or {}, start, end, reserved=reserved)
            if key not in self.network.index or amount > rooms[start, end][self.network.index[key]]:
                return False
        return True

    def room_keeping(self, held: Booking, start: int, end: int, *, reserved: bool = True) -> Ints:
        """`room`, raised to what `held` already has throughout the interval, as far as capacity allows."""
        room = self.room(start, end, reserved=reserved)
        if held:
            physical = self.room(start, end, reserved=False)
            for slot, amount in held.items():
                resource = self.network.index.get(slot.key)
                if resource is not None and slot.start <= max(start, self.now) and end <= slot.end:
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
        soon, capacity = self.now + NEAR, self.network.capacity
        near = self.reserves.impact((capacity - self.ledger.peak(self.now, soon)) / SCALE, near=True)
        later = self.reserves.impact((capacity - self.ledger.peak(soon, FOREVER)) / SCALE, near=False)
        return np.where(self.network.limited, np.maximum(near, later), 0)

    def impacted(self) -> Mask:
        """Where a booking reaches into the reserve, so that the impact probability exceeds the limit."""
        soon = self.now + NEAR
        near = self.ledger.peak(self.now, soon) > self.ceiling(soon)
        return (near | (self.ledger.peak(soon, FOREVER) > self.ceiling(FOREVER))) & ~self.network.drained


@lru_cache(maxsize=2)
def _ceilings(network: Network, reserves: Reserves) -> Ints:
    """A row for each reserve: none, that of the coming hour, and that of any hour."""
    levels = np.stack([np.zeros_like(reserves.reserve), reserves.near_reserve, reserves.reserve])
    # The allowance keeps floating-point noise in a round reserve from costing a unit.
    units = np.ceil(np.minimum(levels * SCALE * (1 - 1e-15), UNLIMITED)).astype(np.int64)
    ceilings: Ints = np.maximum(network.capacity - units * network.limited, 0) * ~network.drained
    ceilings.flags.writeable = False
    return ceilings
