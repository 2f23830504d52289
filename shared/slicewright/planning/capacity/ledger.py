"""What is booked on each resource over time."""

import copy

import numpy as np

from slicewright.arrays import Ints
from slicewright.model.booking import Booking, Slot, difference
from slicewright.model.clock import ALWAYS, FOREVER
from slicewright.planning.capacity import timeline
from slicewright.planning.capacity.calendar import ReserveCalendar
from slicewright.planning.capacity.network import Network


class Ledger:
    """Bookings as a constant base load plus steps up and down in time. Immutable.

    Bookings on resources that the network does not limit are ignored, and those on resources that it no longer has
    are listed in `missing`. Sums wrap at 64 bits, which happens only if a loopback was filled while it had no limit.
    They are right again once repair has moved the slices off.
    """

    def __init__(self, network: Network, booking: Booking | None = None) -> None:
        self._network = network
        self._standing = np.zeros(len(network.keys), dtype=np.int64)
        self._later: timeline.Tree | None = None
        self.missing: Booking = {}
        self._add(booking or {})

    def plus(self, booking: Booking) -> "Ledger":
        """A copy with the amounts added, which may be negative."""
        other = copy.copy(self)
        other._standing = self._standing.copy()
        other._add(booking)
        return other

    def peak(self, start: int, end: int) -> Ints:
        """The most that each resource holds at any instant of [start, end)."""
        return self._standing + (timeline.peak(self._later, start, end) if self._later else 0)

    def weighed_peak(self, start: int, end: int, calendar: ReserveCalendar) -> Ints:
        """Peak load in two rows, without and with the hourly reserve. See `ReserveCalendar.weighed`."""
        return self._standing + timeline.weighed_peak(self._later, start, end, calendar, len(self._standing))

    def varies(self, start: int, end: int) -> bool:
        """False only if every load is the same throughout [start, end)."""
        return self._later is not None and self._later.last > start and self._later.first < end

    def ends(self, after: int) -> Ints:
        """The times after `after` at which some load falls, in order."""
        falls = [times[(amounts < 0) & (times > after)] for _, times, amounts in timeline.all_steps(self._later)]
        return np.unique(np.concatenate(falls)) if falls else np.zeros(0, dtype=np.int64)

    def _add(self, booking: Booking) -> None:
        index, limited = self._network.index, self._network.limited
        steps: list[int] = []
        missing: Booking = {}
        for (key, start, end), amount in booking.items():
            if (resource := index.get(key)) is None:
                missing[Slot(key, start, end)] = -amount
            if resource is None or not limited[resource]:
                continue
            for time, change in ((start, _wrapped(amount)), (end, _wrapped(-amount))):
                if time <= ALWAYS:
                    self._standing[resource] = _wrapped(int(self._standing[resource]) + change)
                elif time < FOREVER:
                    steps += resource, time, change
        if missing:
            self.missing = difference(self.missing, missing)
        if steps:
            columns = np.array(steps, dtype=np.int64).reshape(-1, 3).T
            self._later = timeline.with_steps(self._later, timeline.Steps(*columns), len(self._standing))


def _wrapped(amount: int) -> int:
    return (amount + 2**63) % 2**64 - 2**63
