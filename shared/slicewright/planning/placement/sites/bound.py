"""A lower bound on the cost of any placement that serves the same sites."""

import math

import numpy as np

from slicewright.arrays import Floats, Mask
from slicewright.planning.placement.sites.pieces import Pieces
from slicewright.planning.placement.sites.routing import Prices, Routing

_STEPS = 40
_BOUND_ENTRIES = 4_000_000  # Sites times hosts times steps.


def lower_bound(pieces: Pieces, prices: Prices, routing: Routing, served: Mask) -> float:
    """The site function with all the risk, and every other booking at a little below its mean demand.

    The first shared function is located with its links to the sites, as if no host ever filled up. The others pay the
    lowest price of any host, and their links nothing. `routing` must be the cheapest, whatever the delay.
    """
    network, sized, chain = pieces.network, pieces.sized, pieces.problem.chain
    sites, least = pieces.site_nodes[served], sized.least_loads()[:, served]
    paid = sites if pieces.takers[pieces.site_function] else sites[:0]
    bound = float(
        network.fixed_cost[paid].sum()
        + pieces.price[pieces.site_function * pieces.width + sites] @ sized.least_own()[served]
    )
    if not routing.order:
        return bound
    price = np.where(pieces.closed, math.inf, pieces.price).reshape(-1, pieces.width)
    first, hosts = routing.order[0], routing.candidates[routing.order[0]]
    cheapest = {function: price[function].min() * max(least[function].sum(), 1) for function in routing.order}
    bound += float(sum(cheapest.values()) - cheapest[first])
    if len(hosts) < pieces.hosts[first].sum():
        return bound + float(cheapest[first])
    usable = np.flatnonzero(np.isfinite(price[first, hosts]))
    costs = np.outer(least[first], price[first, hosts[usable]])
    for element, (link, trees) in enumerate(zip(chain.links, routing.trees, strict=True), len(chain.functions)):
        if {link.source, link.target} == {first, pieces.site_function}:
            paths = trees.costs[usable][:, sites].T
            costs += (
                np.where(np.isfinite(paths), paths, prices.closed) * (least[element] / prices.loads[element])[:, None]
            )
    opening = np.where(np.isin(hosts[usable], paid), 0, network.fixed_cost[hosts[usable]] * pieces.takers[first])
    most = np.cumsum(np.sort(pieces.fitting(first)[hosts[usable]])[::-1])
    fewest = np.sort(opening)[: np.searchsorted(most, math.floor(least[first].sum())) + 1].sum()
    located = max(host_worth(costs, opening)[0], costs.min(axis=1).sum() + fewest, cheapest[first] + fewest)
    return (bound + float(located)) * (1 - 1e-6)  # Paths carry a small weight that breaks ties.


def host_worth(costs: Floats, opening: Floats) -> tuple[float, Floats]:
    """Lagrange's bound for facility location without capacities, and what opening each host would add to it.

    Each site (row) bids a price, and a host (column) opens if the bids above its costs pay for it.
    """
    reachable = np.isfinite(costs).any(axis=1)
    costs = costs[reachable]
    bids = costs.min(axis=1)
    above = min(float((opening + costs.sum(axis=0)).min()), bids.sum() + opening[np.unique(costs.argmin(axis=1))].sum())
    best, pace = (-math.inf, opening), 1.0
    for _ in range(min(max(_BOUND_ENTRIES // max(costs.size, 1), 4), _STEPS)):
        gains = (bids[:, None] - costs).clip(min=0)
        net = opening - gains.sum(axis=0)
        bound = float(bids.sum() + net.clip(max=0).sum())
        best, pace = ((bound, net), pace) if bound > best[0] else (best, pace * 0.7)
        unmet = 1 - (gains[:, net < 0] > 0).sum(axis=1)
        if not unmet.any() or bound >= above:
            break
        bids += pace * (above - bound) / (unmet @ unmet) * unmet
    return best
