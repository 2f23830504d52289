"""How much of the network the bookings use, and their impact on background traffic, now and as it grows."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Floats, Mask
from slicewright.model.booking import SCALE
from slicewright.model.clock import DAY
from slicewright.planning.capacity.snapshot import Snapshot

HORIZON_DAYS = 91
DAYS = (*range(14), *range(14, HORIZON_DAYS + 1, 7))  # Bookings are looked at day by day, and then week by week.


class Utilisation(NamedTuple):
    node_usage: float
    link_usage: float
    max_impact_probability: float  # Over the resources that carry a booking.
    impacted_nodes: int
    impacted_links: int


def utilisation(snapshot: Snapshot) -> Utilisation:
    """Summarises the bookings from now on. Links are counted by direction, and a loopback belongs to its node."""
    network, used, impacted = snapshot.network, snapshot.booked() > 0, snapshot.impacted()

    def nodes_with(flags: Mask) -> int:
        found = flags[network.loopback]
        for resources in network.node_resources.values():
            found |= (resources >= 0) & flags[resources]
        return int(np.count_nonzero(found))

    return Utilisation(
        node_usage=nodes_with(used) / len(network.node_ids),
        link_usage=int(used[network.arc_resource].sum()) / max(len(network.arc_resource), 1),
        max_impact_probability=float(snapshot.impact()[used].max(initial=0)),
        impacted_nodes=nodes_with(impacted),
        impacted_links=int(impacted[network.arc_resource].sum()),
    )


def days_to_impact(snapshot: Snapshot) -> Floats:
    """Returns the days until each resource's growing reserve reaches its bookings, or NaN if beyond the horizon."""
    now, growth = snapshot.now, np.asarray(snapshot.reserves.growth) * SCALE
    days = np.full(len(snapshot.network.keys), np.nan)
    if not growth.any():
        return days
    watched = (growth > 0) & (snapshot.booked() > 0) & ~snapshot.network.drained
    watched &= snapshot.slack(now, now + HORIZON_DAYS * DAY) < growth * HORIZON_DAYS
    for first, last in pairwise(DAYS):
        if not watched.any():
            break
        start, end = now + first * DAY, now + last * DAY
        reached = snapshot.slack(start, end) / np.where(watched, growth, 1)
        found = watched & (reached < last) & (snapshot.ledger.peak(start, end) > 0)
        days[found] = np.maximum(reached[found], first)
        watched &= ~found
    return days
