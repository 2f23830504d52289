"""What is booked on each resource over time."""

import copy

import numpy as np

from slicewright.model.booking import ALWAYS, FOREVER, Booking
from slicewright.planning.arrays import Ints
from slicewright.planning.network import Network


class Ledger:
    """Open-ended bookings are one number for each resource. Timed ones are flattened into stretches of constant
    load, kept in one table, so the peak over any interval is a single vectorised pass.

    Bookings on resources that the network no longer has, or does not limit, are ignored.
    """

    def __init__(self, network: Network, booking: Booking | None = None) -> None:
        self._network = network
        self._standing = np.zeros(len(network.keys), dtype=np.int64)
        self._timed: dict[int, dict[tuple[int, int], int]] = {}
        self._stretches = np.zeros((4, 0), dtype=np.int64)  # rows: resource, start, end, load
        self.add(booking or {})

    def add(self, booking: Booking) -> None:
        """Add the amounts, which may be negative."""
        changed: dict[int, dict[tuple[int, int], int]] = {}
        for (key, start, end), amount in booking.items():
            resource = self._network.index.get(key)
            if resource is None or not self._network.limited[resource]:
                continue
            if (start, end) == (ALWAYS, FOREVER):
                self._standing[resource] += amount
                continue
            if resource not in changed:
                changed[resource] = dict(self._timed.get(resource, {}))  # Copies of the ledger share these.
            amounts = changed[resource]
            amounts[start, end] = amounts.get((start, end), 0) + amount
            if not amounts[start, end]:
                del amounts[start, end]
        if changed:
            self._timed.update(changed)
            stays = np.ones(len(self._standing), dtype=np.bool_)
            stays[list(changed)] = False
            kept = self._stretches.compress(stays[self._stretches[0]], axis=1)
            self._stretches = np.hstack([kept, *(_flatten(*item) for item in changed.items())])

    def plus(self, booking: Booking) -> "Ledger":
        """A copy with `booking` added."""
        other = copy.copy(self)
        other._standing, other._timed = self._standing.copy(), dict(self._timed)
        other.add(booking)
        return other

    def peak(self, start: int, end: int) -> Ints:
        """The most that each resource holds at any instant of [start, end)."""
        resource, starts, ends, load = self._stretches
        peak = np.zeros_like(self._standing)
        during = (starts < end) & (ends > start)
        np.maximum.at(peak, resource[during], load[during])
        return peak + self._standing

    def changes(self, after: int) -> Ints:
        """The later times at which some booking starts or ends, in order."""
        times = np.unique(self._stretches[1:3])
        return times[(times > after) & (times < FOREVER)]

    def ends(self, after: int) -> Ints:
        """The later times at which a stretch of load ends, in order. Only then can room appear."""
        times = np.unique(self._stretches[2])
        return times[(times > after) & (times < FOREVER)]


def _flatten(resource: int, amounts: dict[tuple[int, int], int]) -> Ints:
    spans = np.array(list(amounts), dtype=np.int64).reshape(-1, 2)
    sizes = np.array(list(amounts.values()), dtype=np.int64)
    times, position = np.unique(spans.T.ravel(), return_inverse=True)
    steps = np.zeros(len(times), dtype=np.int64)
    np.add.at(steps, position, np.concatenate([sizes, -sizes]))
    load = np.cumsum(steps)[:-1]
    return np.stack([np.full(len(load), resource), times[:-1], times[1:], load]).compress(load != 0, axis=1)
