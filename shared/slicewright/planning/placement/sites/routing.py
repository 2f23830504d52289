"""The ways that are open to each site at given prices: a host for every shared function, and paths between them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from slicewright.arrays import Floats, Ints
from slicewright.model.booking import SCALE
from slicewright.planning.placement.problem import DELAY_SLACK
from slicewright.planning.placement.sites.pieces import Pieces
from slicewright.planning.sizing.chain import ChainLink

_TREE_ENTRIES = 1_500_000  # Hosts times nodes. Beyond it, only the hosts nearest to the sites are tried.
_BEAM_ENTRIES = 200_000
_WIDEST_BEAM = 6
_BOOKED = 1e-3  # The share of its price that a piece costs if it is booked already.
_TIE = 1e-9  # Of the median price, for each hop: among equal paths the shortest wins.


class Prices(NamedTuple):
    """What the search pays for the whole slice's load."""

    unit: Floats  # For a ledger unit of each resource.
    loads: Floats  # For each element, in instances or units.
    opening: Floats  # For each node that hosts anything.
    closed: float  # For a piece without room. It is dearer than any way with room, so a refusal can name it.


class Trees:
    """The best paths of one virtual link between each of `roots` and every node."""

    def __init__(self, pieces: Pieces, costs: Floats, roots: Ints, *, inward: bool, delay_weight: float | None) -> None:
        """`costs` is by resource. `delay_weight` is against cost, and None if delay does not matter."""
        network, self.roots, self._loopback = pieces.network, roots, pieces.network.loopback
        tails, heads = (network.arc_source, network.arc_target)[:: -1 if inward else 1]
        self._nodes, arc_costs = len(network.node_ids), costs[network.arc_resource]
        keys = tails * self._nodes + heads
        self._keys, self._resources = np.sort(keys), network.arc_resource[np.argsort(keys)]
        typical = float(np.median(arc_costs)) if len(arc_costs) else 0
        weights = arc_costs + (typical or 1) * _TIE
        self.cost_of_a_ms = 0.0
        if delay_weight and network.arc_delay.any():
            self.cost_of_a_ms = (typical or 1) * delay_weight / float(network.arc_delay.mean())
            weights += self.cost_of_a_ms * network.arc_delay
        graph = csr_array((weights, (tails, heads)), shape=(self._nodes, self._nodes))
        distance, self._before = dijkstra(graph, indices=roots, return_predecessors=True)
        self.costs, self.delays = distance, np.zeros((1, 1))
        if delay_weight is not None:
            sums = self._along(costs + 1j * pieces.delays)
            self.costs, self.delays = np.where(np.isfinite(distance), sums.real, math.inf), sums.imag
        self.costs[np.arange(len(roots)), roots] = costs[self._loopback[roots]]

    def _hop(self, before: Ints, nodes: Ints) -> Ints:
        return self._resources[np.searchsorted(self._keys, before.astype(np.int64) * self._nodes + nodes)]

    def _along(self, amounts: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """Sums two amounts by resource along every path, by doubling the stretch that each node's sum covers."""
        nodes = np.flatnonzero(self._before.ravel() >= 0)
        before, sums = self._before.ravel()[nodes], np.zeros(self._before.size, dtype=np.complex128)
        above = np.full(self._before.size, -1)
        above[nodes] = nodes - nodes % self._nodes + before
        sums[nodes] = amounts[self._hop(before, nodes % self._nodes)]
        while len(nodes):
            sums[nodes] += sums[above[nodes]]
            above[nodes] = above[above[nodes]]
            nodes = nodes[above[nodes] >= 0]
        return sums.reshape(self._before.shape)

    def between(self, roots: Ints, nodes: Ints, limit: float | None) -> Floats:
        """The costs, which are infinite where a path is over the limit on delay. The arguments are broadcast."""
        at = np.searchsorted(self.roots, roots), nodes
        return (
            self.costs[at]
            if limit is None
            else np.where(self.delays[at] > limit + DELAY_SLACK, math.inf, self.costs[at])
        )

    def delay(self, roots: Ints, nodes: Ints) -> Floats:
        return self.delays[np.searchsorted(self.roots, roots), nodes]

    def hops(self, roots: Ints, nodes: Ints) -> list[tuple[Ints, Ints]]:
        """The resources on these paths, in batches. Each comes with the position of its path."""
        found = [(np.flatnonzero(roots == nodes), self._loopback[nodes[roots == nodes]])]
        paths, trees = np.arange(len(nodes)), np.searchsorted(self.roots, roots)
        while (going := (before := self._before[trees, nodes]) >= 0).any():
            paths, trees, before = paths[going], trees[going], before[going]
            found.append((paths, self._hop(before, nodes[going])))
            nodes = before
        return found


class Routing:
    """A home is a host for each shared function. A site's way is a home, with the trees' paths to it and within it."""

    def __init__(self, pieces: Pieces, prices: Prices, delay_weight: float = 0, booked: Ints | None = None) -> None:
        """The `booked` pieces cost next to nothing, so ways that use them are found."""
        self._pieces, self._prices, self._links = pieces, prices, pieces.problem.chain.links
        self._sites, self._functions = pieces.site_nodes.clip(min=0), len(pieces.hosts)
        costs = (pieces.takes @ prices.unit).reshape(-1, pieces.width) * prices.loads[:, None]
        costs.ravel()[booked if booked is not None else []] *= _BOOKED
        self.piece_costs = costs + prices.closed * pieces.closed.reshape(costs.shape)
        self.order = self._in_order()
        self.candidates = {function: self._nearest_hosts(function) for function in self.order}
        self.trees = [
            Trees(
                pieces,
                self.piece_costs[self._functions + index],
                self.candidates[root := self._root(link)],
                inward=root == link.target,
                delay_weight=None if link.max_delay_ms is None else delay_weight,
            )
            for index, link in enumerate(self._links)
        ]
        self.homes, costs = self._best_homes()
        self.costs = np.tile(costs, (len(self._sites), 1))  # By site and home, if that site had the whole load.
        for link, trees in zip(self._links, self.trees, strict=True):
            if self._far(link) == pieces.site_function:
                self.costs += trees.between(self.homes[:, self._root(link)], self._sites[:, None], link.max_delay_ms)
        if (budget := pieces.problem.chain.max_delay_ms) is not None:
            delays = [self._delays(link, trees) for link, trees in zip(self._links, self.trees, strict=True)]
            for way in pieces.problem.chain.ways:
                late = sum(delays[link] for link in way) > budget + DELAY_SLACK
                self.costs = np.where(late, math.inf, self.costs)

    def _delays(self, link: ChainLink, trees: Trees) -> Floats:
        """By home and, for a link of the site function, first by site."""
        at_sites = self._far(link) == self._pieces.site_function
        return trees.delay(
            self.homes[:, self._root(link)], self._sites[:, None] if at_sites else self.homes[:, self._far(link)]
        )

    def ways(self, sites: Ints, homes: Ints) -> csr_array:
        """A row of pieces for each pair of a site and the position of a home."""
        width, hosts, rows = self._pieces.width, self.homes[homes], np.arange(len(sites))
        hosts[:, self._pieces.site_function] = self._sites[sites]
        entries = [(rows[:0], rows[:0]), *((rows, function * width + hosts[:, function]) for function in self.order)]
        for element, (link, trees) in enumerate(zip(self._links, self.trees, strict=True), self._functions):
            hops = trees.hops(hosts[:, self._root(link)], hosts[:, self._far(link)])
            entries += [(paths, element * width + resources) for paths, resources in hops]
        rows, pieces = map(np.concatenate, zip(*entries, strict=True))
        return csr_array((np.ones(len(rows)), (rows, pieces)), shape=(len(sites), self._pieces.count))

    def _in_order(self) -> list[int]:
        """The shared functions, outwards from the sites."""
        order = [self._pieces.site_function]
        while rest := [function for function in range(self._functions) if function not in order]:
            joined = [
                end
                for link in self._links
                if {link.source, link.target} & {*order}
                for end in (link.source, link.target)
            ]
            order.append(next((function for function in joined if function in rest), rest[0]))
        return order[1:]

    def _root(self, link: ChainLink) -> int:
        """The end that is placed later, which is never the site function."""
        return max(link.source, link.target, key=[self._pieces.site_function, *self.order].index)

    def _far(self, link: ChainLink) -> int:
        return link.source + link.target - self._root(link)

    def _nearest_hosts(self, function: int) -> Ints:
        network, hosts = self._pieces.network, np.flatnonzero(self._pieces.hosts[function])
        nodes = len(network.node_ids)
        if len(hosts) <= (most := max(_TREE_ENTRIES // nodes, 8)):
            return hosts
        graph = csr_array((np.ones(len(network.arc_source)), (network.arc_source, network.arc_target)), (nodes, nodes))
        hops = dijkstra(graph, directed=False, indices=np.unique(self._sites), min_only=True)
        return np.sort(
            hosts[np.lexsort((hops[hosts], self.piece_costs[function, hosts] >= self._prices.closed))[:most]]
        )

    def _best_homes(self) -> tuple[Ints, Floats]:
        """A few for each host of the first shared function, by a beam search. Also what the inside of each costs."""
        homes, costs = np.full((1, 1, self._functions), -1), np.zeros((1, 1, 2))  # By first host and beam.
        if not all(len(hosts) for hosts in self.candidates.values()):
            return homes[0, :0], costs[0, :0, 0]
        for depth, function in enumerate(self.order):
            hosts = self.candidates[function]
            added = self._added(homes, function)
            fresh = (homes[..., self._pieces.takers, None] != hosts).all(axis=2) * self._prices.opening[hosts]
            ranking = added + fresh * self._pieces.takers[function] + self._haste(homes, function)
            options = costs[:, :, None] + np.stack([added, ranking], axis=-1)
            beams = options[..., 1].argmin(axis=1)
            costs = np.take_along_axis(options, beams[:, None, :, None], axis=1)[:, 0]
            homes = np.take_along_axis(homes, beams[..., None], axis=1)
            homes[..., function] = hosts
            if not depth:
                homes, costs = homes.transpose(1, 0, 2), costs.transpose(1, 0, 2)
            else:
                beam = min(max(_BEAM_ENTRIES // costs[..., 0].size, 1), _WIDEST_BEAM)
                best = costs[..., 1].argsort(axis=1, kind="stable")[:, :beam, None]
                homes, costs = np.take_along_axis(homes, best, axis=1), np.take_along_axis(costs, best, axis=1)
        possible = np.isfinite(costs[..., 0])
        return homes[possible], costs[possible][:, 0]

    def _haste(self, homes: Ints, function: int) -> Floats | float:
        """Like `_added`: a price on delay, so that quick homes stay in the beam if there is a budget to keep."""
        if not (budget := self._pieces.problem.chain.max_delay_ms):
            return 0
        most = self._prices.closed / (budget * 100)  # No gain in time is worth a host without room.
        return sum(
            trees.delay(self.candidates[function], homes[:, :, self._far(link), None]) * min(trees.cost_of_a_ms, most)
            for link, trees in zip(self._links, self.trees, strict=True)
            if self._root(link) == function and self._far(link) != self._pieces.site_function
        )

    def _added(self, homes: Ints, function: int) -> Floats:
        """By first host, beam and candidate: what the function adds to a home, with its links to those before it."""
        pieces, hosts = self._pieces, self.candidates[function]
        added = np.broadcast_to(self.piece_costs[function, hosts], (*homes.shape[:2], len(hosts))).copy()
        for link, trees in zip(self._links, self.trees, strict=True):
            if self._root(link) == function and self._far(link) != pieces.site_function:
                added += trees.between(hosts, homes[:, :, self._far(link), None], link.max_delay_ms)
        for name, size in pieces.problem.chain.functions[function].size.items():
            sizes = np.array([each.size.get(name, 0) for each in pieces.problem.chain.functions], dtype=np.float64)
            beside = sum((homes[:, :, other, None] == hosts) * sizes[other] for other in self.order)
            crowded = (beside > 0) & (beside + size > pieces.room[pieces.network.node_resources[name][hosts]])
            added += crowded * self._prices.closed
        return added


def search_prices(pieces: Pieces, hosting: Ints) -> Prices:
    """At the network's own prices. The nodes in `hosting` are paid for already."""
    sized, network, functions = pieces.sized, pieces.network, len(pieces.hosts)
    loads = np.maximum(sized.pooled, 1)
    loads[pieces.site_function] = 0
    prices = pieces.price.reshape(-1, pieces.width)
    # Every further host rounds up once more, which wastes half an instance on average.
    cheapest = np.where(
        pieces.hosts & (loads[:functions] * pieces.takers > 0)[:, None],
        prices[:functions, : len(network.node_ids)],
        math.inf,
    )
    opening = network.fixed_cost.copy()
    opening[pieces.site_nodes[pieces.has_room & pieces.takers[pieces.site_function]]] = 0
    opening += np.nan_to_num(cheapest.min(axis=0) / 2, posinf=0)
    opening[hosting] = 0
    dearest = loads @ prices.max(axis=1) * min(len(network.node_ids), 100) + opening.max() * functions
    return Prices(network.price / SCALE, loads, opening, 10 * float(dearest or 1))
