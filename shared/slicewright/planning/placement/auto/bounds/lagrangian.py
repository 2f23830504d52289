"""A Lagrangian bound over the whole network, which also says how much dearer each host would make an embedding.

Without limits on room or fixed costs, the cheapest embedding is a shortest-path problem over the tree of functions.
The constraint that a node holds instances only if it is open, and no more than fit, is relaxed with a multiplier for
each function and node. The cheapest embedding at those prices, plus what the multipliers leave of its hosts' fixed
costs, is a bound for any multipliers that are not negative.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.planning.placement.auto.graph import graph_of
from slicewright.planning.placement.auto.hosts import ROUNDING, Hosts, walk
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.problem import DELAY_SLACK
from slicewright.planning.placement.tuning import TUNING


class LinearBounds(NamedTuple):
    """Each row is a lower bound: an embedding costs at least `base` plus its hosts' `reduced_cost` (of any sign)."""

    base: Floats
    reduced_cost: Floats

    def joined(self, other: Self) -> Self:
        return type(self)(np.append(self.base, other.base), np.vstack([self.reduced_cost, other.reduced_cost]))

    def by_size(self, nodes: Ints) -> Floats:
        """Entry k bounds the embeddings on exactly k + 1 of `nodes`."""
        bounds: Floats = (self.base[:, None] + np.sort(self.reduced_cost[:, nodes]).cumsum(axis=1)).max(axis=0)
        return bounds

    def by_host(self, nodes: Ints, fewest: int) -> Floats:
        """For each of `nodes`, a bound on the embeddings that use it and have at least `fewest` of them."""
        reduced_cost = self.reduced_cost[:, nodes]
        ordered = np.sort(reduced_cost)
        others = ordered[:, : fewest - 1].sum(axis=1) + np.minimum(ordered[:, fewest - 1 :], 0).sum(axis=1)
        bounds: Floats = ((self.base + others)[:, None] + reduced_cost).max(axis=0)
        return bounds


class DualAscent:
    """Sets one function's multipliers at a time. Arrays have a row for each function; costs are for all copies."""

    def __init__(self, hosts: Hosts, best: Incumbent) -> None:
        self._hosts, self._best = hosts, best
        # The least fixed cost is kept out of the multipliers, so that the bound rises with the number of hosts.
        self._available = hosts.fixed - hosts.fixed[hosts.candidates].min()
        self._shares = hosts.fit / hosts.counts[:, None]
        self._costs = np.where(hosts.fit > 0, hosts.unit * hosts.counts[:, None], np.inf)
        self._multipliers = np.zeros_like(self._shares)
        self.projected_cost = np.full_like(self._shares, np.inf)  # An embedding's cost if all hosts were like this.
        self._neighbours: list[dict[int, int]] = [{} for _ in hosts.counts]  # By function: the link to each.
        for here, there, link in walk(hosts.problem.chain, 0):
            self._neighbours[here][there] = link
        walked = {link for links in self._neighbours for link in links.values()}
        self._unwalked = hosts.least_hop * sum(t for link, t in enumerate(hosts.traffic) if link not in walked)
        self._weights = {link: self._arc_costs(link) for link in walked if link >= 0}
        self._messages: dict[tuple[int, int], Floats] = {}

    @property
    def order(self) -> list[int]:
        """The functions, hardest to host first: a multiplier on a small share uses little of a fixed cost."""
        return sorted(range(len(self._shares)), key=(self._shares**2).sum(axis=1).item)

    def update(self, function: int, reach: float = math.inf) -> LinearBounds:
        """Raises the function's multipliers as far as the fixed costs allow, up to `reach` times the bound.

        Going above the bound gains nothing yet, but lets the other functions' multipliers raise it.
        """
        costs, shares = self._beyond(function, -1), self._shares[function]
        able = np.flatnonzero(costs < math.inf)
        costs, shares = costs[able], shares[able]
        self._multipliers[function] = 0
        spent = (self._multipliers * self._shares).sum(axis=0)
        most = np.maximum(self._available - spent, 0)[able] / shares
        self.projected_cost[function, able] = costs + self._hosts.fixed[able] / shares
        order = np.argsort(costs + most)
        if (last := np.searchsorted(shares[order].cumsum(), 1 - ROUNDING)) == len(order):
            return LinearBounds(np.array([math.inf]), self._hosts.fixed[None])
        level = float(costs[order[last]] + most[order[last]])
        aim = max(level, min(self._best.cutoff - self._unwalked, reach * level if level else math.inf))
        self._multipliers[function, able] = np.maximum(np.minimum(aim - costs, most), level - costs).clip(min=0)
        self._invalidate(function, -1)
        levels = level + (min(aim, 2 * level) - level) * np.array(TUNING.ascent_levels)
        reduced_cost = np.tile(self._hosts.fixed - spent, (len(levels), 1))
        reduced_cost[:, able] -= shares * np.maximum(levels[:, None] - costs, 0)
        return LinearBounds(levels + self._unwalked, reduced_cost)

    def _beyond(self, function: int, apart_from: int) -> Floats:
        """For the function on each node, the least cost of it and its subtrees, except the one towards `apart_from`."""
        received = (self._message(other, function) for other in self._neighbours[function] if other != apart_from)
        return sum(received, self._costs[function])

    def _message(self, sender: int, receiver: int) -> Floats:
        if (sender, receiver) not in self._messages:
            hosts, link = self._hosts, self._neighbours[sender][receiver]
            known = self._beyond(sender, receiver) + self._multipliers[sender]
            self._best.spend(0.1 + len(known) / 5000)
            if link < 0:
                costs = np.full(len(known), known.min())
            else:
                graph = graph_of(hosts.problem.network, hosts.problem.chain.links[link].target == sender)
                costs = np.minimum(graph.arrivals(self._weights[link], known), known + hosts.traffic[link] * hosts.stay)
            self._messages[sender, receiver] = costs
        return self._messages[sender, receiver]

    def _invalidate(self, sender: int, apart_from: int) -> None:
        for receiver in self._neighbours[sender]:
            if receiver != apart_from:
                self._messages.pop((sender, receiver), None)
                self._invalidate(receiver, sender)

    def _arc_costs(self, index: int) -> Floats:
        problem = self._hosts.problem
        network, link = problem.network, problem.chain.links[index]
        usable = problem.room[network.arc_resource] >= link.size
        if link.max_delay_ms is not None:
            usable &= network.arc_delay <= link.max_delay_ms + DELAY_SLACK
        return np.where(usable, network.price[network.arc_resource] * self._hosts.traffic[index], np.inf)
