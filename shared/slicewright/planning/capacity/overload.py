"""Finds where bookings reach into the reserve, and which slices contribute."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.model.booking import Booking
from slicewright.planning.capacity.reserves import NEAR
from slicewright.planning.capacity.snapshot import Snapshot


class Overload(NamedTuple):
    """One resource over one stretch of time."""

    key: str
    slices: Ints  # Positions among the bookings.
    shares: Floats  # For each of those slices, the fraction of the overload that moving it would clear.


def overloads(snapshot: Snapshot, bookings: list[Booking]) -> Iterator[Overload]:
    """The overloads that `bookings` contribute to. `snapshot` must already hold them."""
    network, now = snapshot.network, snapshot.now
    impacted = {network.keys[resource] for resource in np.flatnonzero(snapshot.impacted())}
    holders: defaultdict[str, list[tuple[int, int, int, int]]] = defaultdict(list)
    for position, booking in enumerate(bookings):
        for (key, start, end), amount in booking.items():
            if key in impacted and end > now:
                holders[key].append((position, max(start, now), end, amount))

    @cache
    def over(start: int, end: int) -> Mapping[str, int]:
        amounts = -snapshot.slack(start, end)
        return {network.keys[resource]: int(amounts[resource]) for resource in np.flatnonzero(amounts > 0)}

    for key, slots in holders.items():
        positions, starts, ends, amounts = np.array(slots, dtype=np.int64).T
        for start, end in pairwise(np.unique([now + NEAR, *starts, *ends]).tolist()):
            during = (starts <= start) & (ends >= end)
            if during.any() and (overload := over(start, end).get(key)):
                yield Overload(key, positions[during], np.minimum(amounts[during] / overload, 1))
