"""The whole problem as one linear program. It is slower than the Lagrangian bound, but sees all shared capacity."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from slicewright.arrays import Floats, Ints, Mask
from slicewright.model.booking import SCALE
from slicewright.planning.placement.auto.hosts import Hosts, fewest_suppliers
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.lp.program import Program
from slicewright.planning.placement.problem import DELAY_SLACK
from slicewright.planning.placement.tuning import TUNING
from slicewright.planning.sizing.chain import Chain, ChainFunction, ChainLink

Term = tuple[Ints | int, Ints, Floats | float]  # Rows of one block, columns, and the weight of each.


class Cut(NamedTuple):
    """The constraint `weights · columns ≤ most`."""

    columns: Ints
    weights: Floats
    most: float


class Flow(NamedTuple):
    """The traffic from one function to another, as fractions of its total. Arrays have an entry for each arc."""

    source: int
    target: int
    between: list[int]  # The functions that it passes on its way.
    traffic: float
    columns: Ints
    most: Floats


class Relaxation:
    """The LP relaxation in which only `nodes` may be hosts, and routes stay within `region`, if there is one.

    Arrays of columns have an entry for every node or arc, which is -1 where there is no column. The first columns are
    the nodes' openings (1 for a node that hosts an instance), in order, then their sum, then the instances.
    Traffic is counted in shares of a link's whole, which keeps the numbers near one however large the slice.
    """

    def __init__(self, hosts: Hosts, nodes: Ints, routed: Mask, deadline: Deadline, region: Mask | None = None) -> None:
        self.hosts, self.nodes, self._routed, self.deadline = hosts, np.sort(nodes), routed, deadline
        self._region = region
        self.program = Program(deadline, large=True)
        self.fit = np.zeros_like(hosts.fit)
        self.fit[:, nodes] = hosts.fit[:, nodes]
        self._able: Mask = self.fit.max(axis=0) > 0
        self.opening = self._columns(hosts.fixed, self._able.astype(np.float64))
        self.host_count = self.program.column(0, len(nodes))
        self.instances = self._columns(hosts.unit, self.fit)
        # Upper limits of the columns so far, which are the ones that are integers in an embedding.
        self.most: Floats = np.concatenate([np.ones(len(nodes)), [len(nodes)], self.fit[self.fit > 0]])
        self._limit_nodes()
        self.unrouted = float(hosts.traffic[~routed].sum()) * hosts.least_hop
        self._arcs = _useful_arcs(hosts, self._able, region)
        self.flows = [self._route(trail) for trail in _trails(hosts.problem.chain, routed)]
        if len(self.flows) > 1:
            tight = np.flatnonzero(sum(flow.most * flow.traffic for flow in self.flows) > hosts.usable)
            terms = ((np.arange(len(tight)), flow.columns[tight], flow.traffic) for flow in self.flows)
            self._rows(-math.inf, hosts.usable[tight], *terms)
        self._cuts: list[Cut] = []

    def add(self, cuts: list[Cut]) -> None:
        self._cuts += cuts
        terms = ((row, cut.columns, cut.weights) for row, cut in enumerate(cuts))
        self._rows(-math.inf, np.array([cut.most for cut in cuts]), *terms)

    def drop_idle_cuts(self) -> None:
        """Removes the cuts that are not tight in the last solution."""
        idle = self.program.drop_idle_rows(np.array([cut.most for cut in self._cuts]))
        self._cuts = [cut for cut, dropped in zip(self._cuts, idle, strict=True) if not dropped]

    def restricted(self, nodes: Ints, region: Mask | None = None) -> Self:
        """The same program and cuts for some of its nodes."""
        other = type(self)(self.hosts, nodes, self._routed, self.deadline, self._region if region is None else region)
        renamed = np.full(len(self.program.costs) + 1, -1)
        renamed[self._cut_columns()] = other._cut_columns()
        renamed[-1] = -1
        if self._cuts:
            other.add([cut._replace(columns=renamed[cut.columns]) for cut in self._cuts])
        return other

    def used_nodes(self) -> Mask:
        """Marks the nodes that the last solution opens or routes through."""
        values, network = np.append(self.program.values, 0), self.hosts.problem.network
        used: Mask = values[self.opening] > 0
        for flow in self.flows:
            used[network.arc_target[values[flow.columns] > 0]] = True
        return used

    def in_whole_instances(self, below: float) -> tuple[Ints, float]:
        """Solves with integer instances, for a cost under `below`. Returns the hosts found, if any, and a bound."""
        program, whole = self.program, np.arange(len(self.most))
        solved, bound = program.solve(
            below - self.unrouted, math.inf, share=TUNING.integer_relaxation_time, whole=whole
        )
        return self.nodes[program.values[: self.host_count] > 0] if solved else self.nodes[:0], bound + self.unrouted

    def _cut_columns(self) -> Ints:
        return np.concatenate([self.opening, *self.instances, *(flow.columns for flow in self.flows)])

    def _limit_nodes(self) -> None:
        hosts, opening = self.hosts, self.opening
        self._rows(0, np.zeros(1), (0, opening, 1), (0, np.array([self.host_count]), -1))
        for function, columns, fit in zip(hosts.problem.chain.functions, self.instances, self.fit, strict=True):
            able = np.flatnonzero(fit)
            rows, whole = np.arange(len(able)), np.full(1, float(function.count))
            self._rows(function.count, whole, (0, columns, 1))
            self._rows(-math.inf, np.zeros(len(able)), (rows, columns[able], 1), (rows, opening[able], -fit[able]))
            for nodes, least in function.minimums:
                self._rows(least, whole, (0, columns[nodes], 1))
        for sizes, room in zip(hosts.size.T, hosts.room, strict=True):
            crowded = np.flatnonzero(sizes @ self.fit > room)
            rows, unit = np.arange(len(crowded)), sizes.max()
            takers = [(rows, self.instances[f][crowded], sizes[f] / unit) for f in np.flatnonzero(sizes)]
            self._rows(-math.inf, np.zeros(len(rows)), *takers, (rows, opening[crowded], -room[crowded] / unit))
        supplies = hosts.supply * self._able
        for supply, fewest in zip(supplies, fewest_suppliers(supplies), strict=True):
            if 1 < fewest < math.inf:
                self._rows(fewest, np.full(1, math.inf), (0, opening[supply > 0], 1))

    def _route(self, trail: list[ChainLink]) -> Flow:
        """Adds one flow for a trail of consecutive virtual links. Only its mean delay is limited."""
        problem, network, first = self.hosts.problem, self.hosts.problem.network, trail[0]
        units, share = problem.chain.units(first), 1 / self.hosts.counts
        traffic = units * first.size / SCALE
        limit = math.inf if first.max_delay_ms is None else first.max_delay_ms + DELAY_SLACK
        most = np.minimum(problem.room // first.size / units, len(trail))
        arc_most = most[network.arc_resource] * (self._arcs & (network.arc_delay <= limit))
        flow = self._columns(network.price[network.arc_resource] * traffic, arc_most)
        both = np.logical_or.reduce([self.fit[link.source] * self.fit[link.target] > 0 for link in trail])
        looping = self._columns(network.price[network.loopback] * traffic, most[network.loopback] * both)
        source, target, nodes = first.source, trail[-1].target, np.arange(len(both))
        ends = (nodes, self.instances[source], -share[source]), (nodes, self.instances[target], share[target])
        passed = self._able.copy()
        passed[network.arc_source[flow >= 0]] = passed[network.arc_target[flow >= 0]] = True
        self._node_rows(passed, 0, (network.arc_source, flow, 1), (network.arc_target, flow, -1), *ends)
        # Where a unit may both start and end, it must still take the loopback or leave.
        starts = ((nodes, self.instances[link.source], -share[link.source]) for link in trail)
        needed = self._able if len(trail) > 1 else both
        self._node_rows(needed, math.inf, (network.arc_source, flow, 1), (nodes, looping, 1), *starts)
        if limit < math.inf:
            self._rows(-math.inf, np.full(1, limit), (0, flow, network.arc_delay))
        return Flow(source, target, [link.source for link in trail[1:]], traffic, flow, arc_most)

    def _columns(self, costs: Floats, most: Floats) -> Ints:
        columns = np.full(most.shape, -1)
        columns[most > 0] = self.program.columns(costs[most > 0], most[most > 0])
        return columns

    def _node_rows(self, chosen: Mask, high: float, *terms: tuple[Ints, Ints, float]) -> None:
        """Adds a row, from zero to `high`, for each chosen node. The terms name nodes in place of rows."""
        rows = np.cumsum(chosen) - 1
        kept = ((rows[nodes], np.where(chosen[nodes], columns, -1), weight) for nodes, columns, weight in terms)
        self._rows(0, np.full(np.count_nonzero(chosen), high), *kept)

    def _rows(self, low: float, high: Floats, *terms: Term) -> None:
        """Adds one row for each entry of `high`."""
        rows, columns, weights = map(np.concatenate, zip(*(np.broadcast_arrays(*term) for term in terms), strict=True))
        shape, real = (len(high), len(self.program.costs)), columns >= 0
        matrix = csr_array((weights[real].astype(np.float64), (rows[real], columns[real])), shape=shape)
        self.program.rows(low, high, matrix)


def worth_routing(hosts: Hosts) -> Mask:
    """Marks the virtual links that are costly or too large for many arcs. To save time, only these are routed."""
    network = hosts.problem.network
    arcs = network.arc_resource[~hosts.closed]
    dear = (
        hosts.traffic * network.price[arcs].max(initial=0) > TUNING.light_traffic * hosts.fixed[hosts.candidates].mean()
    )
    narrow = (hosts.problem.room[arcs, None] < hosts.traffic * SCALE).sum(axis=0)
    worth: Mask = dear | (narrow > TUNING.narrow_arcs * len(arcs))
    return worth


def _useful_arcs(hosts: Hosts, able: Mask, region: Mask | None) -> Mask:
    """The open arcs, less the dead ends that lead to no host. A round trip may still turn just inside one."""
    network, useful = hosts.problem.network, ~hosts.closed
    tails, heads = network.arc_source, network.arc_target
    if region is not None:
        useful &= region[tails] & region[heads]
    while True:
        lowest, highest = np.full(len(able), len(able)), np.full(len(able), -1)
        for here, there in ((tails[useful], heads[useful]), (heads[useful], tails[useful])):
            np.minimum.at(lowest, here, there)
            np.maximum.at(highest, here, there)
        ends = (lowest == highest) & ~able
        ends[ends] = ~able[highest[ends]]
        if not ends.any():
            return useful
        useful &= ~ends[tails] & ~ends[heads]


def _trails(chain: Chain, routed: Mask) -> list[list[ChainLink]]:
    """Joins consecutive routed links into trails, where sharing one flow barely weakens the bound."""
    trails: list[list[ChainLink]] = []
    for link in (link for link, wanted in zip(chain.links, routed, strict=True) if wanted):
        if trail := next((trail for trail in trails if _continues(chain, trail, link)), None):
            trail.append(link)
        else:
            trails.append([link])
    return trails


def _continues(chain: Chain, trail: list[ChainLink], link: ChainLink) -> bool:
    """Whether `link` may join the trail. One flow can bypass the function between, so that must be easy to host."""
    last, functions = trail[-1], chain.functions
    return (
        last.target == link.source
        and all(link.target != each.source for each in trail)
        and (last.size, chain.units(last)) == (link.size, chain.units(link))
        and last.max_delay_ms is link.max_delay_ms is None
        and any(_lighter(functions[link.source], functions[end]) for end in (trail[0].source, link.target))
    )


def _lighter(function: ChainFunction, other: ChainFunction) -> bool:
    """Whether `function` is no larger than `other`, and may run on every node where `other` may."""
    return (
        not function.minimums
        and bool((function.most >= np.minimum(other.most, function.count)).all())
        and all(size <= other.size.get(name, 0) for name, size in function.size.items())
    )
