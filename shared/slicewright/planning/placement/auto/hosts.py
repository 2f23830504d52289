"""What each node could hold of one chain, as arrays. Every figure is optimistic, so lower bounds may use it."""

import math
from functools import cached_property, lru_cache

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.model.booking import SCALE
from slicewright.planning.capacity.network import UNLIMITED
from slicewright.planning.placement.auto.graph import Metric, metric_of
from slicewright.planning.placement.problem import DELAY_SLACK, Problem
from slicewright.planning.sizing.chain import Chain, NodeMinimum

ROUNDING = 1e-9  # The tolerance in comparing or rounding shares and counts, which are floats here.
FAR = 1e30  # An infinite price that gives 0, not NaN, when multiplied by zero traffic.
Step = tuple[int, int, int]  # (from function, to function, virtual link), with link -1 if none joins them.


class Hosts:
    """Node arrays have a row for each function or resource name, and a column for each node.

    A *requirement* is something that the hosts of any embedding supply between them: each function's instances,
    each resource's total, each coverage minimum. `supply` is the share of each that a node could meet alone.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        network, chain = problem.network, problem.chain
        names = self.names = list(dict.fromkeys(name for function in chain.functions for name in function.size))
        self.fixed = network.fixed_cost
        self.counts = np.array([function.count for function in chain.functions], dtype=np.float64)
        self.size = np.array([[f.size.get(name, 0) for name in names] for f in chain.functions], dtype=np.float64)
        self.totals: Floats = self.counts @ self.size
        absent = np.full(len(self.fixed), -1)
        resources = [network.node_resources.get(name, absent) for name in names]
        self.resources = np.array(resources, dtype=np.int64).reshape(len(names), len(absent))
        room = np.where(self.resources >= 0, problem.room[self.resources], 0)
        self.room: Floats = room * (1 + 1e-14)
        self.price = network.price[self.resources] / SCALE
        self.unit: Floats = self.size @ self.price  # The cost of one instance.
        self.fit = np.array([np.minimum(f.most, f.count) for f in chain.functions], dtype=np.float64)
        for fit, function in zip(self.fit, chain.functions, strict=True):
            for name, size in function.size.items():
                np.minimum(fit, room[names.index(name)] // min(size, UNLIMITED + 1), out=fit)
            if minimums := _disjoint(function.minimums):
                spare = function.count - sum(minimum.least for minimum in minimums)
                most = spare + sum(minimum.least * minimum.nodes for minimum in minimums)
                np.minimum(fit, most if spare >= 0 else 0, out=fit)
        self.traffic = np.array([chain.units(link) * link.size / SCALE for link in chain.links])
        self.width = self._widths()
        steps = walk(chain, 0)  # Any share of the chain that is spread over two hosts sends this much between them.
        self.thinnest = min((self.traffic.item(link) if link >= 0 else 0.0 for _, _, link in steps), default=0.0)
        self._limit_by_links()
        self._update_supply()

    def metric(self, *, backward: bool = False, by_delay: bool = False) -> Metric:
        """Returns the distances over the arcs that have room for a unit of some virtual link."""
        return metric_of(self.problem.network, self.closed.tobytes(), backward, by_delay)

    def drop_unreachable(self) -> None:
        """Rules out each host of a function from which no host of a linked function can be reached in time."""
        network, links = self.problem.network, self.problem.chain.links
        for link in (*links, *reversed(links)):
            limit = FAR if link.max_delay_ms is None else link.max_delay_ms + DELAY_SLACK
            closed = (self.problem.room[network.arc_resource] < min(link.size, UNLIMITED)).tobytes()
            for here, there, backward in ((link.source, link.target, False), (link.target, link.source, True)):
                if self.fit[here].any() and (self.fit[there] > self.fit[here] * FAR).any():
                    delays = metric_of(network, closed, backward, True).nearest(np.flatnonzero(self.fit[here]))
                    self.fit[there] *= delays <= limit
        self._update_supply()

    def fewest(self) -> float:
        """Returns a lower bound on the number of hosts, which is infinite if all nodes together are not enough."""
        fewest = 1.0
        if len(short := self.supply[self.supply.max(axis=1) < 1 - ROUNDING]):
            fewest = float(fewest_suppliers(short).max())
        for fit, function in zip(self.fit, self.problem.chain.functions, strict=True):
            if minimums := _disjoint(function.minimums):
                fewest = max(
                    fewest, float(fewest_suppliers(np.array([fit * q.nodes / q.least for q in minimums])).sum())
                )
        return fewest

    @cached_property
    def least_running_cost(self) -> float:
        """A lower bound on the cost, without the nodes' fixed costs."""
        instances = self.counts @ np.where(self.fit > 0, self.unit, FAR).min(axis=1)
        return float(instances + self.traffic.sum() * self.least_hop)

    def _widths(self) -> Floats:
        """For functions f and g, the traffic of the thinnest link on the widest way from f to g; 0 if there is none.

        If a node holds a larger share of g's instances than of f's, the difference times this width must enter it.
        """
        width = np.zeros((len(self.counts),) * 2)
        for link, traffic in zip(self.problem.chain.links, self.traffic, strict=True):
            width[link.source, link.target] = max(width[link.source, link.target], traffic)
        for middle in range(len(width)):
            width = np.maximum(width, np.minimum(width[:, middle, None], width[middle]))
        np.fill_diagonal(width, 0)
        return width

    def _limit_by_links(self) -> None:
        """Computes the least cost of traffic, and lowers `fit` where a node's links could not carry the load."""
        problem, network, nodes = self.problem, self.problem.network, len(self.fixed)
        sizes = [min(link.size, UNLIMITED) for link in problem.chain.links] or [1]
        grain, room = math.gcd(*sizes), problem.room[network.arc_resource]
        self.closed = room < min(sizes)
        prices = np.where(self.closed, FAR, network.price[network.arc_resource])
        usable = self.usable = np.where(self.closed, 0, room // grain * (grain / SCALE))
        round_trip = np.zeros(nodes)
        self.inflow, self.outflow = (np.bincount(at, usable, nodes) for at in (network.arc_target, network.arc_source))
        for ends in (network.arc_target, network.arc_source):
            cheapest = np.full(nodes, FAR)
            np.minimum.at(cheapest, ends, prices)
            round_trip += cheapest
        looping = np.where(problem.room[network.loopback] >= min(sizes), network.price[network.loopback], FAR)
        self.stay: Floats = np.minimum(looping, round_trip)  # The cost of 1 Gbit/s from a node to itself.
        self.least_hop = float(min(looping.min(), prices.min(initial=FAR)))
        narrow = np.flatnonzero(np.minimum(self.inflow, self.outflow) < self.width.max())
        if len(narrow):
            share = self.fit[:, narrow] / self.counts[:, None]
            for first, second in zip(*np.nonzero(self.width), strict=True):
                width = self.width[first, second]
                np.minimum(share[second], share[first] + self.inflow[narrow] / width, out=share[second])
                np.minimum(share[first], share[second] + self.outflow[narrow] / width, out=share[first])
            self.fit[:, narrow] = np.floor(share * self.counts[:, None] * (1 + 1e-12) + ROUNDING)

    def _update_supply(self) -> None:
        minimums = [
            self.fit[index] * minimum.nodes / minimum.least
            for index, function in enumerate(self.problem.chain.functions)
            for minimum in function.minimums
            if minimum.least
        ]
        usable = np.minimum(self.room, self.size.T @ self.fit) / self.totals[:, None]
        self.supply: Floats = np.minimum(np.vstack([self.fit / self.counts[:, None], usable, *minimums]), 1)
        order = _shuffled(len(self.fixed), self.problem.seed)
        self.candidates: Ints = order[self.fit.max(axis=0)[order] > 0]  # Of equally good ones, the earlier is chosen.


def fewest_suppliers(supply: Floats) -> Floats:
    """For each requirement, the fewest nodes that meet it."""
    reached = np.sort(supply, axis=1)[:, ::-1].cumsum(axis=1) >= 1 - ROUNDING
    return np.where(reached[:, -1], reached.argmax(axis=1) + 1, np.inf)


def _disjoint(minimums: tuple[NodeMinimum, ...]) -> list[NodeMinimum]:
    """Picks minimums that share no node, so that their instance counts can be added."""
    chosen: list[NodeMinimum] = []
    taken = np.zeros(1, dtype=np.bool_)
    for minimum in sorted(minimums, key=lambda minimum: -minimum.least):
        if minimum.least and not (taken & minimum.nodes).any():
            chosen.append(minimum)
            taken = taken | minimum.nodes
    return chosen


@lru_cache(maxsize=8)
def _shuffled(nodes: int, seed: int) -> Ints:
    return np.random.default_rng(abs(seed)).permutation(nodes) if seed else np.arange(nodes)


def ranked(costs: Floats) -> Ints:
    """Returns the indices in order of rising cost. Costs that differ only by rounding keep their order."""
    with np.errstate(over="ignore"):  # A cost too large for the type is rightly last.
        return np.argsort(costs.astype(np.float32), kind="stable")


def walk(chain: Chain, root: int) -> list[Step]:
    """Returns a depth-first walk, down and back up, of a spanning tree of the functions. Heavier links come first."""
    steps: list[Step] = []
    seen = {root}
    heaviest = sorted(enumerate(chain.links), key=lambda item: -item[1].size * chain.units(item[1]))

    def visit(function: int) -> None:
        ends = [
            (link.source + link.target - function, i) for i, link in heaviest if function in (link.source, link.target)
        ]
        unlinked = [(other, -1) for other in range(len(chain.functions)) if function == root]
        for other, link in ends + unlinked:
            if other not in seen:
                seen.add(other)
                steps.append((function, other, link))
                visit(other)
                steps.append((other, function, link))

    visit(root)
    return steps
