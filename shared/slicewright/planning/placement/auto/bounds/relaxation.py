"""The whole problem in real numbers. It is slower than the Lagrangian bound, but sees all shared capacity."""

import math

import numpy as np
from scipy.sparse import csr_array

from slicewright.arrays import Floats, Ints, Mask
from slicewright.model.booking import SCALE
from slicewright.planning.placement.auto.bounds.lagrangian import LinearBounds
from slicewright.planning.placement.auto.hosts import Hosts, fewest_suppliers
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.lp.program import Program
from slicewright.planning.placement.problem import DELAY_SLACK
from slicewright.planning.placement.tuning import TUNING
from slicewright.planning.sizing.chain import ChainLink

Term = tuple[Ints | int, Ints, Floats | float]  # Rows of one block, columns, and the weight of each.

_WHOLE = 1e-6
_ITERATIONS_PER_EFFORT = 12_000  # Simplex iterations, times the nodes of the network.


def worth_routing(hosts: Hosts) -> Mask:
    """The links whose traffic is dear, or too much for many arcs. Routing takes most of the relaxation's time."""
    network = hosts.problem.network
    arcs = network.arc_resource[~hosts.closed]
    dear = (
        hosts.traffic * network.price[arcs].max(initial=0) > TUNING.light_traffic * hosts.fixed[hosts.candidates].mean()
    )
    narrow = (hosts.problem.room[arcs, None] < hosts.traffic * SCALE).sum(axis=0)
    worth: Mask = dear | (narrow > TUNING.narrow_arcs * len(arcs))
    return worth


class Relaxation:
    """Traffic is counted in shares of a link's whole, which keeps the numbers near one however large the slice."""

    def __init__(self, hosts: Hosts, best: Incumbent) -> None:
        self._hosts, self._best, self._program = hosts, best, Program(best.deadline, presolve=True)
        network, chain = hosts.problem.network, hosts.problem.chain
        self._opening = self._program.columns(hosts.fixed, np.minimum(hosts.fit.max(axis=0), 1))
        self._instances = [self._program.columns(unit, fit) for unit, fit in zip(hosts.unit, hosts.fit, strict=True)]
        self._limit_nodes()
        rooms = hosts.problem.room[network.arc_resource] / SCALE
        routed = worth_routing(hosts) | (not best.embedding)
        self._unrouted = float(hosts.traffic[~routed].sum()) * hosts.least_hop
        flows = [
            (self._route(chain.links[link], hosts.traffic[link]), hosts.traffic[link])
            for link in np.flatnonzero(routed)
        ]
        if len(flows) > 1:
            tight = np.flatnonzero(~hosts.closed & (rooms < hosts.traffic[routed].sum()))
            self._rows(-math.inf, rooms[tight], *((np.arange(len(tight)), flow[tight], size) for flow, size in flows))
        best.spend(2 + len(self._program.costs) / 1000)

    def fewest_hosts(self) -> float:
        """No embedding has fewer. From here on, nor has a solution in real numbers."""
        costs = np.zeros(len(self._program.costs))
        costs[self._opening] = 1
        if (fewest := float(np.ceil(self._solve(costs.tolist()) - 1e-4))) < math.inf:
            self._rows(fewest, np.full(1, math.inf), (0, self._opening, 1))
        return fewest

    def linear_bounds(self) -> LinearBounds:
        """With an infinite base when not even this has a solution."""
        if (value := self._solve()) == math.inf:
            return LinearBounds(np.array([math.inf]), self._hosts.fixed[None])
        reduced_cost = self._program.reduced_costs()[self._opening]
        base = value + self._unrouted - reduced_cost @ self._program.values[self._opening]
        return LinearBounds(np.array([base - 1e-7 * abs(value)]), reduced_cost[None])

    def dive(self, effort: float) -> Ints:
        """Opens the most used nodes fully, a few at a time, and returns all that were used on the way."""
        used, stop = np.zeros(len(self._opening), dtype=np.bool_), self._best.effort + effort
        while True:
            opened = self._program.values[self._opening]
            used |= opened > TUNING.dive_opening
            unsure = np.flatnonzero((opened > _WHOLE) & (opened < 1 - _WHOLE))
            if not len(unsure) or self._best.effort >= stop:
                return np.flatnonzero(used | (opened > _WHOLE))
            chosen = self._opening[unsure[np.argsort(-opened[unsure])[: len(unsure) // TUNING.dive_steps + 1]]]
            self._program.limit(chosen, np.ones(len(chosen)), np.ones(len(chosen)))
            self._solve()

    def in_whole_instances(self) -> tuple[Ints, float]:
        """The hosts of the first solution with whole instances that beats the cutoff, if any, and a bound."""
        program, opening = self._program, self._opening
        program.limit(opening, np.zeros(len(opening)), np.minimum(self._hosts.fit.max(axis=0), 1))
        whole = np.concatenate([opening, *self._instances])
        solved, bound = program.solve(
            self._best.cutoff - self._unrouted, math.inf, share=TUNING.integer_relaxation_time, whole=whole
        )
        return np.flatnonzero(program.values[opening] * solved), bound + self._unrouted

    def _solve(self, costs: list[float] | None = None) -> float:
        value = self._program.relax(costs)
        self._best.spend(1 + self._program.iterations * len(self._opening) / _ITERATIONS_PER_EFFORT)
        return value

    def _limit_nodes(self) -> None:
        hosts, opening = self._hosts, self._opening
        for function, columns, fit in zip(hosts.problem.chain.functions, self._instances, hosts.fit, strict=True):
            able = np.flatnonzero(fit)
            rows, whole = np.arange(len(able)), np.full(1, float(function.count))
            self._rows(function.count, whole, (0, columns[able], 1))
            self._rows(-math.inf, np.zeros(len(able)), (rows, columns[able], 1), (rows, opening[able], -fit[able]))
            for nodes, least in function.minimums:
                self._rows(least, whole, (0, columns[nodes], 1))
        for sizes, room in zip(hosts.size.T, hosts.room, strict=True):
            crowded = np.flatnonzero(sizes @ hosts.fit > room)
            rows, unit = np.arange(len(crowded)), sizes.max()
            takers = [(rows, self._instances[f][crowded], sizes[f] / unit) for f in np.flatnonzero(sizes)]
            self._rows(-math.inf, np.zeros(len(rows)), *takers, (rows, opening[crowded], -room[crowded] / unit))
        for supply, fewest in zip(hosts.supply, fewest_suppliers(hosts.supply), strict=True):
            if fewest > 1:
                self._rows(fewest, np.full(1, math.inf), (0, opening[supply > 0], 1))

    def _route(self, link: ChainLink, traffic: float) -> Ints:
        """The link's traffic as one flow, of which only the mean delay is limited."""
        problem, network = self._hosts.problem, self._hosts.problem.network
        limit = math.inf if link.max_delay_ms is None else link.max_delay_ms + DELAY_SLACK
        most = np.minimum(problem.room // link.size / problem.chain.units(link), 1)
        arcs, loops = network.arc_resource, network.loopback
        flow = self._program.columns(network.price[arcs] * traffic, most[arcs] * (network.arc_delay <= limit))
        both = (self._hosts.fit[link.source] > 0) & (self._hosts.fit[link.target] > 0)
        looping = self._program.columns(network.price[loops[both]] * traffic, most[loops[both]])
        sources, nodes, share = self._instances[link.source], np.arange(len(both)), 1 / self._hosts.counts
        ends = (nodes, sources, -share[link.source]), (nodes, self._instances[link.target], share[link.target])
        self._rows(0, np.zeros(len(nodes)), (network.arc_source, flow, 1), (network.arc_target, flow, -1), *ends)
        # Where a unit may both start and end, it must still take the loopback or leave.
        places, leaving, rows = np.cumsum(both) - 1, both[network.arc_source], np.arange(len(looping))
        exits = places[network.arc_source[leaving]], flow[leaving], 1
        self._rows(
            0, np.full(len(rows), math.inf), exits, (rows, looping, 1), (rows, sources[both], -share[link.source])
        )
        if limit < math.inf:
            self._rows(-math.inf, np.full(1, limit), (0, flow, network.arc_delay))
        return flow

    def _rows(self, low: float, high: Floats, *terms: Term) -> None:
        """As many rows as `high` has entries."""
        rows, columns, weights = map(np.concatenate, zip(*(np.broadcast_arrays(*term) for term in terms), strict=True))
        shape = len(high), len(self._program.costs)
        self._program.rows(low, high, csr_array((weights.astype(np.float64), (rows, columns)), shape=shape))
