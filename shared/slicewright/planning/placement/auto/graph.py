"""Shortest paths over a network's arcs. An arc of infinite weight is closed."""

import heapq
import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order, dijkstra, minimum_spanning_tree

from slicewright.arrays import Floats, Ints
from slicewright.planning.capacity.network import Network
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.problem import DELAY_SLACK, Path

_KEPT_DISTANCES = 2**21  # For each metric: 16 MB.
_KEPT_NEAREST = 16  # Sets of sources, for each metric.
_CELLS_AT_ONCE = 2**17  # Distances computed between two checks of the deadline.


class Reach(NamedTuple):
    """The best paths from one node to some ends. Most are never taken, so they are traced only on request."""

    weights: Floats  # For each end, in order; infinite where there is no path.
    path: Callable[[int], Path]  # To an end, named by its node.


class ArcGraph:
    """Shortest-path searches from a node or, if `backward`, towards it. Paths are in the direction of travel.

    Only a round trip passes through a leaf. Most nodes of an access network are leaves, so searches stay out of them.
    """

    def __init__(self, network: Network, backward: bool) -> None:
        tails, heads = (network.arc_source, network.arc_target)[:: -1 if backward else 1]
        self._network, self._backward, self.size = network, backward, len(network.node_ids)
        self._arcs = np.argsort(tails, kind="stable")
        self._tails, self._heads = tails[self._arcs], heads[self._arcs].astype(np.int32)
        self._starts = np.searchsorted(self._tails, np.arange(self.size + 1)).astype(np.int32)
        up, down = leaf_arcs(network)
        self._leaves, self._core = np.flatnonzero(up >= 0), np.flatnonzero(up < 0)
        self._last_arcs, self._arcs_back = (arcs[self._leaves] for arcs in (down, up)[:: -1 if backward else 1])
        self._parents, self._into_leaf = tails[self._last_arcs], up[self._heads] >= 0
        inner, places = (up[self._tails] < 0) & ~self._into_leaf, np.cumsum(up < 0) - 1
        self._core_arcs, core = self._arcs[inner], np.arange(len(self._core))
        heads = np.concatenate([places[self._heads[inner]], core])  # One more node has an arc to every other.
        starts = np.append(np.searchsorted(places[self._tails[inner]], np.arange(len(core) + 1)), len(heads))
        self._with_hub = heads.astype(np.int32), starts.astype(np.int32)

    def nearest(self, weights: Floats, sources: Ints) -> Floats:
        """Each node's distance from the closest of `sources`, which are at zero."""
        starts = np.full(self.size, np.inf)
        starts[sources] = 0
        distances: Floats = np.minimum(self.arrivals(weights, starts), starts)
        return distances

    def arrivals(self, weights: Floats, starts: Floats) -> Floats:
        """The least cost of reaching each node over at least one arc, when leaving node v costs `starts[v]` ≥ 0."""
        costs = np.full(self.size, np.inf)
        np.minimum.at(costs, self._heads, starts[self._tails] + weights[self._arcs])
        np.minimum.at(costs, self._parents, costs[self._leaves] + weights[self._arcs_back])  # Round trips.
        matrix = _sparse(np.concatenate([weights[self._core_arcs], costs[self._core]]), *self._with_hub)
        costs[self._core] = dijkstra(matrix, indices=len(self._core), min_only=True)[:-1]
        costs[self._leaves] = np.minimum(costs[self._leaves], costs[self._parents] + weights[self._last_arcs])
        return costs

    def distances(self, weights: Floats, sources: Sequence[int]) -> Floats:
        """A row for each source. Its own entry is the shortest round trip."""
        rows: Floats = dijkstra(self._matrix(weights, sources, []), indices=self.size + np.arange(len(sources)))
        rows[:, self._leaves] = np.minimum(rows[:, self._leaves], rows[:, self._parents] + weights[self._last_arcs])
        return rows[:, : self.size]

    def paths(
        self, weights: Floats, sources: Sequence[int], ends: Sequence[int], limit: float | None, deadline: Deadline
    ) -> list[Reach]:
        """For each source, the lightest path of at least one hop and at most `limit` ms to each of `ends`."""
        if limit is not None:
            return [self._timely(weights, source, ends, limit, deadline) for source in sources]
        found: list[Reach] = []
        step = max(_CELLS_AT_ONCE // self.size, 1)
        for first in range(0, len(sources), step):
            deadline.check()
            batch = sources[first : first + step]
            origins = self.size + np.arange(len(batch))
            rows, before = dijkstra(self._matrix(weights, batch, ends), indices=origins, return_predecessors=True)
            for source, row, steps in zip(batch, rows[:, ends], before, strict=True):
                found.append(Reach(row, partial(self._traced, steps, source)))
        return found

    @cached_property
    def tour(self) -> Ints:
        """Each node's place on a walk round a cheapest spanning tree, where nearby nodes tend to come together."""
        network, hub = self._network, np.full(self.size, self.size)  # The hub joins up any islands.
        prices = network.price[network.arc_resource] + 1  # SciPy takes a zero here for no arc.
        ends = np.concatenate([network.arc_source, hub]), np.concatenate([network.arc_target, np.arange(self.size)])
        weights = np.concatenate([prices, np.full(self.size, 2 * prices.max(initial=1))])
        tree = minimum_spanning_tree(csr_array((weights, np.array(ends, dtype=np.int32)), shape=(self.size + 1,) * 2))
        return np.argsort(depth_first_order(tree, self.size, directed=False, return_predecessors=False)[1:])

    def _traced(self, before: Ints, source: int, end: int) -> Path:
        nodes = [end]
        while (node := before.item(nodes[-1])) < self.size:
            nodes.append(node)
        return (*nodes, source) if self._backward else (source, *reversed(nodes))

    def _matrix(self, weights: Floats, sources: Sequence[int], ends: Sequence[int]) -> csr_array:
        """Builds the graph's matrix, with an exit-only twin of each source so that a path can return to its source.

        Only a twin can enter a leaf that is not among `ends`.
        """
        ordered, starts = weights[self._arcs], self._starts
        spans = [slice(None), *(slice(starts.item(source), starts.item(source + 1)) for source in sources)]
        twins = list(accumulate((span.stop - span.start for span in spans[1:]), initial=starts.item(-1)))
        data, needless = np.concatenate([ordered[span] for span in spans]), np.ones(self.size, dtype=np.bool_)
        needless[list(ends)] = False
        data[: len(ordered)][self._into_leaf & needless[self._heads]] = np.inf
        heads = np.concatenate([self._heads[span] for span in spans])
        return _sparse(data, heads, np.concatenate([starts[:-1], np.array(twins, dtype=np.int32)]))

    @cached_property
    def _onward(self) -> list[list[tuple[int, int, float]]]:
        delays = self._network.arc_delay[self._arcs]
        arcs = list(zip(self._arcs.tolist(), self._heads.tolist(), delays.tolist(), strict=True))
        return [arcs[self._starts[node] : self._starts[node + 1]] for node in range(self.size)]

    def _timely(self, weights: Floats, source: int, ends: Sequence[int], limit: float, deadline: Deadline) -> Reach:
        """Finds the lightest paths within the delay limit. Lighter paths come first, so only quicker ones go on."""
        found: dict[int, Path] = {}
        best = dict.fromkeys(ends, math.inf)
        quickest: dict[int, float] = {}
        labels: list[tuple[float, float, Path]] = [(0.0, 0.0, (source,))]
        while labels and len(found) < len(ends):
            weight, delay, path = heapq.heappop(labels)
            node = path[-1]
            if len(path) > 1:
                if delay >= quickest.get(node, math.inf):
                    continue
                quickest[node] = delay
                deadline.check()
                if node in best and node not in found:
                    best[node], found[node] = weight, path[::-1] if self._backward else path
                if node == source:
                    continue
            for arc, head, lag in self._onward[node]:
                in_time = delay + lag <= limit + DELAY_SLACK and delay + lag < quickest.get(head, math.inf)
                if in_time and (step := weights.item(arc)) < math.inf:
                    heapq.heappush(labels, (weight + step, delay + lag, (*path, head)))
        return Reach(np.array(list(best.values())), found.__getitem__)


def _sparse(weights: Floats, heads: NDArray[np.int32], starts: NDArray[np.int32]) -> csr_array:
    """Builds a CSR matrix without SciPy's validation, which takes as long as the search itself."""
    matrix = csr_array.__new__(csr_array)
    vars(matrix).update(vars(_empty(len(starts) - 1)))
    matrix.data, matrix.indices, matrix.indptr = weights, heads, starts
    return matrix


@lru_cache(maxsize=64)
def _empty(size: int) -> csr_array:
    return csr_array((size, size))


@lru_cache(maxsize=2)
def leaf_arcs(network: Network) -> tuple[Ints, Ints]:
    """Returns each leaf node's uplink arc and downlink arc. The uplink is -1 for a node that is not a leaf."""
    size, tails, heads = len(network.node_ids), network.arc_source, network.arc_target
    up, down = np.full(size, -1), np.full(size, -1)
    up[tails] = down[heads] = np.arange(len(tails))
    single = np.flatnonzero((np.bincount(tails, minlength=size) == 1) & (np.bincount(heads, minlength=size) == 1))
    leaves = single[heads[up[single]] == tails[down[single]]]
    leaves = leaves[~np.isin(heads[up[leaves]], leaves)]
    return np.where(np.isin(np.arange(size), leaves), up, -1), down


@lru_cache(maxsize=4)
def graph_of(network: Network, backward: bool) -> ArcGraph:
    return ArcGraph(network, backward)


class Metric:
    """Cached distances under one set of arc weights. Most bookings close no arc, so the cache outlives them."""

    def __init__(self, graph: ArcGraph, weights: Floats) -> None:
        self._graph, self._weights = graph, weights
        self._rows: dict[int, Floats] = {}
        self._nearest: dict[bytes, Floats] = {}

    def nearest(self, sources: Ints) -> Floats:
        """Returns each node's distance from the closest of `sources`. The array is cached and read-only."""
        if (found := self._nearest.get(key := np.sort(sources).tobytes())) is None:
            if len(self._nearest) >= _KEPT_NEAREST:
                self._nearest = {}
            found = self._nearest[key] = self._graph.nearest(self._weights, sources)
            found.flags.writeable = False
        return found

    def between(self, sources: Ints, ends: Ints, deadline: Deadline) -> Floats:
        table, size = np.empty((len(sources), len(ends))), self._graph.size
        step = max(_CELLS_AT_ONCE // size, 1)
        for first in range(0, len(sources), step):
            deadline.check()
            batch, rows = sources[first : first + step].tolist(), self._rows
            if len(rows) * size > _KEPT_DISTANCES:
                rows = self._rows = {}  # Not cleared: another thread may be reading it.
            if missing := [source for source in batch if source not in rows]:
                rows.update(zip(missing, self._graph.distances(self._weights, missing), strict=True))
            table[first : first + step] = np.array([rows[source] for source in batch])[:, ends]
        return table


@lru_cache(maxsize=8)
def metric_of(network: Network, closed: bytes, backward: bool, by_delay: bool) -> Metric:
    """Returns the distances by price or by delay, without the arcs that `closed` flags."""
    weights = network.arc_delay if by_delay else network.price[network.arc_resource]
    weights, opposite = np.where(np.frombuffer(closed, dtype=np.bool_), np.inf, weights), _opposite(network)
    if backward and (opposite >= 0).all() and np.array_equal(weights, weights[opposite]):
        return metric_of(network, closed, False, by_delay)
    return Metric(graph_of(network, backward), weights)


@lru_cache(maxsize=2)
def _opposite(network: Network) -> Ints:
    """For each arc, the one that goes the other way, or -1."""
    return np.array([network.arc_index.get((head, tail), -1) for tail, head in network.arc_index], dtype=np.int64)
