"""Builds a first embedding greedily: one function after another, each on the hosts that are cheapest for it."""

import math
from collections import Counter

import numpy as np

from slicewright.arrays import Floats, Mask
from slicewright.model.booking import SCALE
from slicewright.planning.placement.auto.graph import graph_of
from slicewright.planning.placement.auto.hosts import FAR, ROUNDING, Hosts, ranked
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.auto.search.partial_embedding import PartialEmbedding
from slicewright.planning.placement.problem import DELAY_SLACK, Embedding, Path
from slicewright.planning.placement.tuning import TUNING

DISTINCT_ATTEMPTS = 4  # Two first functions, each whole and in portions. Later attempts add noise.


def build_greedily(hosts: Hosts, best: Incumbent, attempt: int) -> None:
    """Passes an embedding to `best`, if it finds one. Attempts vary the first function, the portions and the noise.

    A portion is some whole copies of the chain.
    """
    functions = hosts.problem.chain.functions
    scarcity = np.count_nonzero(hosts.fit, axis=1) * [0 if function.minimums else 1 for function in functions]
    plenty = hosts.fit.sum(axis=1) / hosts.counts
    root = int(np.lexsort((plenty, scarcity))[0] if attempt % 2 else plenty.argmin())
    best.offer(
        _GreedyBuilder(hosts, best, attempt // DISTINCT_ATTEMPTS).build(
            root, TUNING.greedy_portions if attempt // 2 % 2 else 1
        )
    )


class _GreedyBuilder:
    def __init__(self, hosts: Hosts, best: Incumbent, variant: int) -> None:
        self._hosts, self._best, self._problem = hosts, best, hosts.problem
        self._partial = PartialEmbedding(hosts.problem, best.deadline)
        self._opening = hosts.fixed.copy()
        self._held = np.zeros_like(hosts.fit)
        self._portion: dict[int, Counter[int]] = {}  # By function placed so far: this portion's instances on each node.
        self._noise = np.ones(len(hosts.fixed))
        if variant:
            self._noise += (
                np.random.default_rng([variant, abs(hosts.problem.seed)]).random(len(hosts.fixed)) * TUNING.greedy_noise
            )

    def build(self, root: int, portions: int) -> Embedding | None:
        counts = [function.count for function in self._problem.chain.functions]
        copies = math.gcd(*counts)
        for portion in range(min(portions, copies)):
            size = (copies + portions - 1 - portion) // portions
            self._portion, waiting = {}, sorted(range(len(counts)), key=lambda function: function != root)
            while waiting:
                function = next((function for function in waiting if self._unrouted(function)), waiting[0])
                waiting.remove(function)
                if not self._place(function, counts[function] // copies * size, waiting):
                    return None
        return self._partial.embedding()

    def _unrouted(self, function: int) -> dict[int, Counter[int]]:
        """For each virtual link to a function already placed, returns the units still to be routed at each host."""
        unrouted = {}
        for index, link in enumerate(self._problem.chain.links):
            other, each = (link.source, link.per_source) if link.target == function else (link.target, link.per_target)
            if function in (link.source, link.target) and other in self._portion:
                unrouted[index] = Counter({node: n * each for node, n in self._portion[other].items()})
        return unrouted

    def _place(self, function: int, instances: int, later: list[int]) -> bool:
        hosts, wanted = self._hosts, self._problem.chain.functions[function]
        unrouted, allowed = self._unrouted(function), hosts.fit[function].copy()
        unit = hosts.unit[function] + self._lookahead(function, later)
        held, placed, misses = self._held[function], Counter[int](), 0
        while due := instances - placed.total():
            left = wanted.count - int(held.sum())
            self._best.spend(0.1 + len(unrouted) * len(allowed) / 2500)
            amounts = np.minimum(self._fitting(function), np.minimum(allowed - held, self._owed(function, held, left)))
            reach = self._reach(function, unrouted)
            usable = hosts.candidates[((amounts > 0) & (reach < FAR))[hosts.candidates]]
            if not len(usable) or misses > TUNING.greedy_misses:
                return False
            costs = (self._opening[usable] / amounts[usable] + unit[usable] + reach[usable]) * self._noise[usable]
            node = int(usable[ranked(costs)[0]])
            count = self._join(function, node, asked := min(int(amounts[node]), due), unrouted)
            held[node] += count
            if count < asked:
                allowed[node] = held[node]
            if count:
                self._partial.place(function, node, count)
                self._opening[node] = 0
                placed[node] += count
            else:
                misses += 1
        self._portion[function] = placed
        return True

    def _fitting(self, function: int) -> Floats:
        sizes = self._hosts.size[function]
        room = self._partial.room[self._hosts.resources[sizes > 0]]
        fitting: Floats = np.floor(room / sizes[sizes > 0, None]).min(axis=0, initial=math.inf)
        return fitting

    def _owed(self, function: int, held: Floats, left: int) -> Floats:
        """Returns the most instances that each node may take next, so that all coverage minimums can still be met."""
        minimums = self._problem.chain.functions[function].minimums
        unmet: list[tuple[Mask, float]] = [
            (q.nodes, owed) for q in minimums if (owed := q.least - held[q.nodes].sum()) > 0
        ]
        if not unmet:
            return np.full(len(held), float(left))
        elsewhere = sum(owed * ~nodes for nodes, owed in unmet)
        return np.where(unmet[0][0], np.clip(left - elsewhere, 1, left), 0.0)

    def _lookahead(self, function: int, later: list[int]) -> Floats:
        """For one instance on each node, a guess at the cost of reaching good hosts for the functions still to come."""
        hosts, guess = self._hosts, np.zeros(len(self._opening))
        for other in later:
            backward = bool(hosts.width[function, other])
            if width := hosts.width[function, other] or hosts.width[other, function]:
                good = np.flatnonzero(
                    hosts.fit[other] >= np.sort(hosts.fit[other])[-TUNING.greedy_rank :][0] / 2 + ROUNDING
                )
                if len(good) < np.count_nonzero(hosts.fit[function]) or hosts.fit[other, good].size < len(guess):
                    distance = hosts.metric(backward=backward).nearest(good)
                    distance = np.minimum(distance, distance[distance < FAR].max(initial=0) + 1)
                    guess = np.maximum(guess, distance * width / hosts.counts[function])
        return guess

    def _reach(self, function: int, unrouted: dict[int, Counter[int]]) -> Floats:
        """For one instance on each node, returns the cost of routing to the nearest hosts with unrouted units."""
        network, total = self._problem.network, np.zeros(len(self._opening))
        for index, ends in unrouted.items():
            link, nodes = self._problem.chain.links[index], np.array(list(+ends))
            graph = graph_of(network, link.source == function)
            price = graph.nearest(self._partial.open_arcs(index, network.price[network.arc_resource]), nodes)
            price[nodes] = self._hosts.stay[nodes]
            if link.max_delay_ms is not None:
                delay = graph.nearest(self._partial.open_arcs(index, network.arc_delay), nodes)
                price[delay > link.max_delay_ms + DELAY_SLACK] = np.inf
            total += price * (link.size / SCALE * (link.per_source if link.source == function else link.per_target))
        return total

    def _join(self, function: int, node: int, count: int, unrouted: dict[int, Counter[int]]) -> int:
        """Routes the units of up to `count` instances on a node. Returns how many instances it could connect."""
        taken: list[tuple[int, bool, Counter[Path]]] = []
        for index, ends in unrouted.items():
            link = self._problem.chain.links[index]
            backward = link.target == function
            each = link.per_target if backward else link.per_source
            paths = self._partial.connect(index, node, count * each, ends, backward=backward)
            taken.append((index, backward, paths))
            if paths.total() < count * each:
                for undone, was_backward, routes in taken:
                    for path, units in routes.items():
                        self._partial.carry(undone, path, -units)
                        unrouted[undone][path[0] if was_backward else path[-1]] += units
                fewer = paths.total() // each
                return self._join(function, node, fewer, unrouted) if fewer else 0
        return count
