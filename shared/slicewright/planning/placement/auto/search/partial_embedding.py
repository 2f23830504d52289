"""An embedding under construction, and the room that it leaves."""

import math
from collections import Counter

import numpy as np

from slicewright.arrays import Floats
from slicewright.planning.placement.auto.graph import graph_of
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.embedding import path_resources, priced
from slicewright.planning.placement.problem import Embedding, Instances, Path, Problem


class PartialEmbedding:
    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        self._problem, self._deadline = problem, deadline
        self.room = problem.room.copy()
        self.instances: Counter[tuple[int, int]] = Counter()
        self._routes: Counter[tuple[int, Path]] = Counter()

    def embedding(self) -> Embedding:
        return priced(self._problem, dict(+self.instances), dict(+self._routes))

    def place(self, function: int, node: int, count: int) -> None:
        self.instances[function, node] += count
        for name, size in self._problem.chain.functions[function].size.items():
            self.room[self._problem.network.node_resources[name][node]] -= size * count

    def carry(self, link: int, path: Path, units: int) -> None:
        """Books `units` of a virtual link on a path. Negative units release them."""
        self._routes[link, path] += units
        for resource in path_resources(self._problem.network, path):
            self.room[resource] -= self._problem.chain.links[link].size * units

    def open_arcs(self, link: int, weights: Floats) -> Floats:
        """`weights`, but infinite on the arcs that cannot take another unit."""
        room = self.room[self._problem.network.arc_resource]
        return np.where(room >= self._problem.chain.links[link].size, weights, np.inf)

    def connect(self, link: int, node: int, units: int, ends: Counter[int], *, backward: bool) -> Counter[Path]:
        """Routes as many of `units` as it can from `node` to the cheapest of `ends`, whose counts it lowers.

        With `backward` the units travel from the ends to the node.
        """
        network, wanted = self._problem.network, self._problem.chain.links[link]
        taken: Counter[Path] = Counter()
        while units and (options := self._options(link, node, list(+ends), backward)):
            for _, end, path in options:
                room = min(self.room.item(resource) for resource in path_resources(network, path))
                if amount := min(units, ends[end], room // wanted.size):
                    self.carry(link, path, amount)
                    taken[path] += amount
                    ends[end] -= amount
                    units -= amount
                if ends[end]:
                    break  # Done, or the path is full and a detour may beat the next option.
        return taken

    def _options(self, link: int, node: int, ends: list[int], backward: bool) -> list[tuple[float, int, Path]]:
        network, wanted = self._problem.network, self._problem.chain.links[link]
        prices, loopback = network.price[network.arc_resource], network.loopback[node]
        options: list[tuple[float, int, Path]] = []
        if node in ends and self.room[loopback] >= wanted.size:
            options.append((network.price.item(loopback), node, (node,)))
            if options[0][0] <= 2 * prices.min(initial=math.inf):
                return options
        graph, weights = graph_of(network, backward), self.open_arcs(link, prices)
        [reach] = graph.paths(weights, [node], ends, wanted.max_delay_ms, self._deadline)
        priced_ends = zip(reach.weights.tolist(), ends, strict=True)
        options += [(price, end, reach.path(end)) for price, end in priced_ends if price < math.inf]
        return sorted(options, key=lambda option: (option[0], len(option[2]), option[1]))


def routed(problem: Problem, instances: Instances, deadline: Deadline) -> Embedding | None:
    """Routes given instances greedily over the cheapest paths. None does not prove that no routing exists."""
    partial = PartialEmbedding(problem, deadline)
    partial.instances.update(instances)
    for index, link in enumerate(problem.chain.links):
        leaving = Counter({node: n * link.per_source for (f, node), n in instances.items() if f == link.source})
        arriving = Counter({node: n * link.per_target for (f, node), n in instances.items() if f == link.target})
        for node in leaving:
            if local := min(leaving[node], arriving[node]):
                stayed = partial.connect(index, node, local, Counter({node: local}), backward=False).total()
                leaving[node] -= stayed
                arriving[node] -= stayed
        for node, units in leaving.items():
            if partial.connect(index, node, units, arriving, backward=False).total() < units:
                return None
    return partial.embedding()
