"""When steadily growing background load will reach what is booked."""

from itertools import pairwise

import numpy as np

from slicewright.arrays import Floats
from slicewright.model.booking import SCALE
from slicewright.model.clock import DAY
from slicewright.planning.capacity.snapshot import Snapshot

HORIZONDAYS = 91
DAYS = (*range(14), *range(14, HORIZONDAYS + 1, 7))  # Bookings are looked at day by day, and then week by week.


def days_to_impact(snapshot: Snapshot) -> Floats:
    """Returns the days until each resource's growing reserve reaches its bookings, or NaN if beyond the horizon."""
    now, growth = snapshot.now, np.asarray(snapshot.reserves.growth) * SCALE
    days = np.full(len(snapshot.network.keys), np.nan)
    if not growth.any():
        return days
    watched = (growth > 0) & (snapshot.booked() > 0) & ~snapshot.network.drained
    watched &= snapshot.slack(now, now + HORIZONDAYS * DAY) < growth * HORIZONDAYS
    for first, last in pairwise(DAYS):
        if not watched.any():
            break
        start, end = now + first * DAY, now + last * DAY
        reached = snapshot.slack(start, end) / np.where(watched, growth, 1)
        found = watched & (reached < last) & (snapshot.ledger.peak(start, end) > 0)
        days[found] = np.maximum(reached[found], first)
        watched &= ~found
    return days
