"""Hosts that a search may leave out, because another is at least as good in every way."""

import numpy as np

from slicewright.arrays import Floats, Ints, Mask
from slicewright.model.booking import SCALE
from slicewright.planning.placement.auto.graph import leaf_arcs
from slicewright.planning.placement.auto.hosts import FAR, ROUNDING, Hosts
from slicewright.planning.placement.tuning import TUNING


def undominated(hosts: Hosts, nodes: Ints, most_hosts: int) -> Ints:
    """Returns `nodes`, in order, without those that no cheapest embedding on up to `most_hosts` hosts needs.

    Siblings are leaves of the network with the same neighbour. If a leaf has as many better siblings as an embedding
    can use at once, one of those is free to take over its instances and routes.
    """
    network = hosts.problem.network
    up, down = leaf_arcs(network)
    places = np.flatnonzero(up[nodes] >= 0)
    if len(places) < 2 or most_hosts > TUNING.compared_siblings:
        return nodes
    leaves = nodes[places]
    cost = hosts.fixed[leaves] + hosts.counts @ hosts.unit[:, leaves]
    order = np.lexsort((cost, -hosts.supply[:, leaves].sum(axis=0), network.arc_target[up[leaves]]))
    places, leaves = places[order], leaves[order]
    _, starts, family = np.unique(network.arc_target[up[leaves]], return_index=True, return_inverse=True)
    links = np.array([network.arc_resource[up[leaves]], network.arc_resource[down[leaves]], network.loopback[leaves]])
    # A replacement's links must have room for all the traffic, since other routes may already use them.
    ample = (hosts.problem.room[links] >= hosts.traffic.sum() * SCALE * (1 + ROUNDING)).all(axis=0)
    delays = network.arc_delay[np.array([up[leaves], down[leaves]])]
    merits = np.vstack([_merits(hosts, leaves), -network.price[links], -delays])
    merits = merits[merits.min(axis=1) < merits.max(axis=1)]
    better, each = np.zeros(len(leaves), dtype=np.int64), np.arange(len(leaves))
    for rank in range(TUNING.compared_siblings):
        rival = np.minimum(starts[family] + rank, each)
        better += (rival < each) & ample[rival] & (merits.take(rival, axis=1) >= merits).all(axis=0)
    at_once = _most_at_once(hosts, nodes, np.maximum.reduceat(hosts.supply[:, leaves], starts, axis=1), most_hosts)
    return np.delete(nodes, places[better >= at_once[family]])


def _merits(hosts: Hosts, nodes: Ints) -> Floats:
    """Returns the figures by which nodes are compared, one in each row. Higher is better."""
    fit = hosts.fit[:, nodes]
    quotas = [minimum.nodes[nodes] for function in hosts.problem.chain.functions for minimum in function.minimums]
    usable = np.minimum(hosts.room[:, nodes], hosts.size.T @ fit)
    return np.vstack([fit, usable, np.where(fit > 0, -hosts.unit[:, nodes], -FAR), -hosts.fixed[nodes], *quotas])


def _most_at_once(hosts: Hosts, nodes: Ints, supplies: Floats, most_hosts: int) -> Ints:
    """For each set of siblings, returns how many one embedding can use and still meet its needs with other hosts."""
    others = np.sort(hosts.supply[:, nodes], axis=1)[:, ::-1]
    most = np.ones(supplies.shape[1], dtype=np.int64)
    for members in range(2, most_hosts + 1):
        total = members * supplies + others[:, : most_hosts - members].sum(axis=1, keepdims=True)
        enough: Mask = (total >= 1 - ROUNDING).all(axis=0)
        most[enough] = members
    return most
