"""A Lagrangian bound over the whole network, which also says how much dearer each host would make an embedding.

Without limits on room or fixed costs, the cheapest embedding is a shortest-path problem over the functions. Each
node turns some of its fixed cost into tolls on the instances that it could take. The cheapest tolled embedding, plus
whatever part of their fixed costs the hosts have not turned into tolls, is a bound for any choice of tolls.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.planning.placement.auto.graph import graph_of
from slicewright.planning.placement.auto.hosts import ROUNDING, Hosts
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.auto.spanning import walk
from slicewright.planning.placement.problem import DELAY_SLACK


class Tariffs(NamedTuple):
    """By each row, an embedding costs at least `base` plus the `entry` of each of its hosts, which may be negative."""

    base: Floats
    entry: Floats

    def joined(self, other: Self) -> Self:
        return type(self)(np.append(self.base, other.base), np.vstack([self.entry, other.entry]))

    def by_size(self, nodes: Ints) -> Floats:
        """Entry k bounds the embeddings on exactly k + 1 of `nodes`."""
        bounds: Floats = (self.base[:, None] + np.sort(self.entry[:, nodes]).cumsum(axis=1)).max(axis=0)
        return bounds

    def by_host(self, nodes: Ints, fewest: int) -> Floats:
        """For each of `nodes`, a bound on the embeddings that use it and have at least `fewest` of them."""
        entry = self.entry[:, nodes]
        ordered = np.sort(entry)
        others = ordered[:, : fewest - 1].sum(axis=1) + np.minimum(ordered[:, fewest - 1 :], 0).sum(axis=1)
        bounds: Floats = ((self.base + others)[:, None] + entry).max(axis=0)
        return bounds


class Ascent:
    """Sets the tolls of one function at a time. Arrays have a row for each function, and costs are for all copies."""

    def __init__(self, hosts: Hosts, best: Incumbent, held_back: float) -> None:
        """Each node holds some of its fixed cost back, which tells against embeddings with many hosts."""
        self._hosts, self._best = hosts, best
        self._funds = hosts.fixed - held_back
        self._shares = hosts.fit / hosts.counts[:, None]
        self._costs = np.where(hosts.fit > 0, hosts.unit * hosts.counts[:, None], np.inf)
        self._tolls = np.zeros_like(self._shares)
        self.appeal = np.full_like(self._shares, np.inf)  # What an embedding would cost if all hosts were as good.
        self._neighbours: list[dict[int, int]] = [{} for _ in hosts.counts]  # By function: the link to each.
        for here, there, link in walk(hosts.problem.chain, 0):
            self._neighbours[here][there] = link
        walked = {link for links in self._neighbours for link in links.values()}
        self._unwalked = hosts.least_hop * sum(t for link, t in enumerate(hosts.traffic) if link not in walked)
        self._weights = {link: self._arc_costs(link) for link in walked if link >= 0}
        self._told: dict[tuple[int, int], Floats] = {}

    @property
    def order(self) -> list[int]:
        """The hardest to host come first: a toll on a small share takes little of a node's funds."""
        return sorted(range(len(self._shares)), key=(self._shares**2).sum(axis=1).item)

    def settle(self, function: int, reach: float = math.inf) -> Tariffs:
        """Tolls the function's hosts as far as their funds go, but to no more than `reach` times the bound.

        Tolls above the bound gain nothing yet. They let the other functions' tolls raise it.
        """
        costs, shares = self._beyond(function, -1), self._shares[function]
        able = np.flatnonzero(costs < math.inf)
        costs, shares = costs[able], shares[able]
        self._tolls[function] = 0
        spent = (self._tolls * self._shares).sum(axis=0)
        most = np.maximum(self._funds - spent, 0)[able] / shares
        self.appeal[function, able] = costs + self._hosts.fixed[able] / shares
        order = np.argsort(costs + most)
        if (last := np.searchsorted(shares[order].cumsum(), 1 - ROUNDING)) == len(order):
            return Tariffs(np.array([math.inf]), self._hosts.fixed[None])
        level = float(costs[order[last]] + most[order[last]])
        aim = max(level, min(self._best.cutoff - self._unwalked, reach * level if level else math.inf))
        self._tolls[function, able] = np.maximum(np.minimum(aim - costs, most), level - costs).clip(min=0)
        self._forget(function, -1)
        levels = level + (min(aim, 2 * level) - level) * np.array([0, 0.4, 1])
        entry = np.tile(self._hosts.fixed - spent, (len(levels), 1))
        entry[:, able] -= shares * np.maximum(levels[:, None] - costs, 0)
        return Tariffs(levels + self._unwalked, entry)

    def _beyond(self, function: int, apart_from: int) -> Floats:
        """With the function on each node, the least cost of it and of all its branches but one."""
        heard = (self._message(other, function) for other in self._neighbours[function] if other != apart_from)
        return sum(heard, self._costs[function])

    def _message(self, speaker: int, listener: int) -> Floats:
        if (speaker, listener) not in self._told:
            hosts, link = self._hosts, self._neighbours[speaker][listener]
            known = self._beyond(speaker, listener) + self._tolls[speaker]
            self._best.spend(0.1 + len(known) / 5000)
            if link < 0:
                costs = np.full(len(known), known.min())
            else:
                graph = graph_of(hosts.problem.network, hosts.problem.chain.links[link].target == speaker)
                costs = np.minimum(graph.arrivals(self._weights[link], known), known + hosts.traffic[link] * hosts.stay)
            self._told[speaker, listener] = costs
        return self._told[speaker, listener]

    def _forget(self, speaker: int, apart_from: int) -> None:
        for listener in self._neighbours[speaker]:
            if listener != apart_from:
                self._told.pop((speaker, listener), None)
                self._forget(listener, speaker)

    def _arc_costs(self, index: int) -> Floats:
        problem = self._hosts.problem
        network, link = problem.network, problem.chain.links[index]
        usable = problem.room[network.arc_resource] >= link.size
        if link.max_delay_ms is not None:
            usable &= network.arc_delay <= link.max_delay_ms + DELAY_SLACK
        return np.where(usable, network.price[network.arc_resource] * self._hosts.traffic[index], np.inf)
