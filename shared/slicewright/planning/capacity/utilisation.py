"""How much of the network the bookings use, and their impact on background traffic, now and as it grows."""

from typing import NamedTuple

import numpy as np

from slicewright.arrays import Mask
from slicewright.planning.capacity.snapshot import Snapshot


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
