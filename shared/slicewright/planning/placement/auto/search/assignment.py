"""Finds the best embedding on given hosts, with a small MILP that gains paths and link limits as it needs them."""

import math
from collections import defaultdict

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.model.booking import SCALE
from slicewright.planning.placement.auto.graph import Reach, graph_of
from slicewright.planning.placement.auto.hosts import Hosts
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.embedding import path_resources, priced
from slicewright.planning.placement.lp.highs import whole_row
from slicewright.planning.placement.lp.program import Program
from slicewright.planning.placement.problem import Path
from slicewright.planning.placement.tuning import TUNING

_NOISE = 1e-7  # The solver's tolerance.


def assign(hosts: Hosts, best: Incumbent, nodes: Ints) -> float:
    """Passes the best embedding found on `nodes` to `best`. Returns a lower bound on any that uses all of them."""
    return Assignment(hosts, best, nodes).solve()


class Assignment:
    def __init__(self, hosts: Hosts, best: Incumbent, nodes: Ints) -> None:
        self._hosts, self._best, self._problem = hosts, best, hosts.problem
        self.program, self._nodes = Program(best.deadline), nodes.tolist()
        self._fixed = float(hosts.fixed[nodes].sum())
        # The unplaced share of the chain. Its high cost keeps the program feasible until enough paths are added.
        self._missing = self.program.column(
            10 * min(max(best.cutoff, 1), 10 * (hosts.least_running_cost + self._fixed + 1)), 0
        )
        self._instances = [self._place(function) for function in range(len(hosts.counts))]
        self._limit_nodes()
        links = self._problem.chain.links
        self._leaving = [self._ends(link.source, link.per_source) for link in links]
        self._arriving = [self._ends(link.target, link.per_target) for link in links]
        self._routes: dict[tuple[int, Path], int] = {}
        self._crossing: defaultdict[int, list[int]] = defaultdict(list)  # By resource: the routes' columns.
        self._taken: dict[int, tuple[int, list[int]]] = {}  # By a route's column: its link and resources.
        self._limits: dict[int, int] = {}  # The row of each link direction or loopback that has been overdrawn.
        self._weights = whole_row([link.size for link in links], 0)[0] if links else []
        self._paths: dict[tuple[int, bytes], dict[int, Reach]] = {}
        self._places = {node: place for place, node in enumerate(self._nodes)}
        self._alike: defaultdict[tuple[int, float | None], list[int]] = defaultdict(list)  # Links with the same paths.
        for index, link in enumerate(links):
            self._alike[link.size, link.max_delay_ms].append(index)
        self._add_paths(None)

    def solve(self) -> float:
        bound = self._fixed + self.relax()
        if bound >= self._best.cutoff:
            return bound
        program = self.program
        while np.abs(program.values - program.values.round()).max() > _NOISE:
            below = self._best.cutoff - self._fixed + _NOISE
            gap = max(self._best.tolerance / 2, TUNING.loose_gap if len(self._nodes) > TUNING.exact_hosts else 0)
            solved, proved = program.solve(below, bound * gap, share=TUNING.assignment_time)
            self._best.spend(5 + len(program.costs) / 20 + program.iterations / 8)
            if not self._limits and len(self._nodes) <= TUNING.new_paths:  # Then no path that could help is missing.
                bound = max(bound, self._fixed + proved)
            if not solved or bound >= self._best.cutoff:
                return bound
            if self._limit_links():
                bound = max(bound, self._fixed + self.relax())
                if bound >= self._best.cutoff:
                    return bound
        amounts = program.values.round().astype(np.int64).tolist()
        instances = {
            (function, node): amounts[column]
            for function, columns in enumerate(self._instances)
            for node, column in columns.items()
            if amounts[column]
        }
        routes = {route: amounts[column] for route, column in self._routes.items() if amounts[column]}
        self._best.offer(priced(self._problem, instances, routes))
        return bound

    def _place(self, function: int) -> dict[int, int]:
        hosts, program, wanted = self._hosts, self.program, self._problem.chain.functions[function]
        columns = {
            node: program.column(hosts.unit.item(function, node), fit)
            for node in self._nodes
            if (fit := hosts.fit.item(function, node))
        }
        program.row(wanted.count, wanted.count, dict.fromkeys(columns.values(), 1) | {self._missing: wanted.count})
        for nodes, least in wanted.minimums:
            inside = {column: 1 for node, column in columns.items() if nodes[node]}
            program.row(least, math.inf, inside | {self._missing: least})
        return columns

    def _limit_nodes(self) -> None:
        hosts = self._hosts
        crowded = hosts.size.T @ hosts.fit[:, self._nodes] > hosts.room[:, self._nodes] * (1 - 1e-12)
        for resource, position in zip(*np.nonzero(crowded), strict=True):
            node = self._nodes[position]
            takers = [f for f, columns in enumerate(self._instances) if node in columns and hosts.size[f, resource]]
            sizes = [self._problem.chain.functions[f].size[hosts.names[resource]] for f in takers]
            weights, most = whole_row(sizes, self._problem.room.item(hosts.resources[resource, node]))
            self.program.row(
                -math.inf, most, {self._instances[f][node]: w for f, w in zip(takers, weights, strict=True)}
            )

    def _ends(self, function: int, units: int) -> dict[int, int]:
        return {node: self.program.row(0, 0, {column: -units}) for node, column in self._instances[function].items()}

    def relax(self) -> float:
        """Returns the LP optimum over all paths of the network, or a lower bound as soon as one reaches the cutoff."""
        program = self.program
        program.limit(self._missing, 0, 1)
        bound = self._improve()
        program.limit(self._missing, 0, 0)
        if self._fixed + bound < self._best.cutoff and program.values[self._missing] > 0:
            return self._improve()
        return bound

    def _improve(self) -> float:
        while (value := self.program.relax()) < math.inf or self._make_room():
            self._best.spend(0.2 + len(self.program.costs) / 300)
            if self._fixed + value < self._best.cutoff and self._limit_links():
                continue
            if value < math.inf:
                known = len(self._routes)
                value -= self._add_paths(self.program.duals)
                if self._fixed + value >= self._best.cutoff or (len(self._routes) == known and not self._limit_links()):
                    break
        return value

    def _make_room(self) -> bool:
        """Adds paths until the whole chain fits. Returns False if no paths can make it fit."""
        program, known = self.program, len(self._routes)
        program.limit(self._missing, 0, 1)
        while (missing := program.relax([1.0] + [0.0] * (len(program.costs) - 1))) > _NOISE / 100:
            self._best.spend(0.2 + len(program.costs) / 300)
            before = len(self._routes)
            if missing - self._add_paths(program.duals, at_cost=False) > _NOISE or len(self._routes) == before:
                program.limit(self._missing, 0, 0)
                return False
        program.limit(self._missing, 0, 0)
        return len(self._routes) > known

    def _limit_links(self) -> bool:
        """Adds a capacity row for each link that the present solution overloads. Returns whether there was any."""
        sizes, known = [link.size for link in self._problem.chain.links], len(self._limits)
        used: defaultdict[int, float] = defaultdict(float)
        for column in np.flatnonzero(self.program.values).tolist():
            link, resources = self._taken.get(column, (0, ()))
            for resource in resources:
                used[resource] += sizes[link] * self.program.values.item(column)
        for resource, amount in used.items():
            if resource not in self._limits and amount > (room := self._problem.room.item(resource)):
                entries = {column: self._weights[self._taken[column][0]] for column in self._crossing[resource]}
                self._limits[resource] = self.program.row(-math.inf, whole_row(sizes, room)[1], entries)
        return len(self._limits) > known

    def _add_paths(self, duals: Floats | None, *, at_cost: bool = True) -> float:
        """Adds the paths that would improve on these duals or, without any, the cheapest.

        Returns the most that all paths together could save.
        """
        network, chain, known = self._problem.network, self._problem.chain, len(self._routes)
        multipliers, saving = np.zeros(len(network.price)), 0.0
        if duals is not None:
            multipliers[list(self._limits)] = np.maximum(-duals[list(self._limits.values())], 0)
        for (size, limit), links in self._alike.items():
            weights = network.price * (at_cost * size / SCALE) + multipliers * self._weights[links[0]]
            weights[self._problem.room < size] = math.inf
            reaches = self._reaches(weights[network.arc_resource], links, limit)
            for link in links:
                if self._leaving[link] and self._arriving[link]:
                    saving += chain.units(chain.links[link]) * self._add_link_paths(link, weights, reaches, duals)
        self._best.spend((len(self._routes) - known) / 50)
        return saving

    def _reaches(self, weights: Floats, links: list[int], limit: float | None) -> dict[int, Reach]:
        if (key := (links[0], weights.tobytes())) not in self._paths:
            sources = list({node for link in links for node in self._leaving[link]})
            self._best.spend(0.2 + len(sources) * len(weights) / (20_000 if limit is None else 4000))
            graph = graph_of(self._problem.network, False)
            reaches = graph.paths(weights, sources, self._nodes, limit, self._best.deadline)
            self._paths = {old: paths for old, paths in self._paths.items() if old[0] != links[0]}
            self._paths[key] = dict(zip(sources, reaches, strict=True))
        return self._paths[key]

    def _add_link_paths(self, link: int, weights: Floats, reaches: dict[int, Reach], duals: Floats | None) -> float:
        """Adds the best new paths of one virtual link. Returns the most that one unit could save."""
        leaving, arriving = self._leaving[link], self._arriving[link]
        sources, ends = list(leaving), list(arriving)
        table = np.array([reaches[source].weights for source in sources])[:, [self._places[end] for end in ends]]
        loops = np.where(np.equal.outer(sources, ends), weights[self._problem.network.loopback[sources], None], np.inf)
        costs = np.minimum(table, loops)
        if duals is not None:
            costs -= np.add.outer(duals[list(leaving.values())], duals[list(arriving.values())])
            costs[costs > -_NOISE / 10] = math.inf
        count = TUNING.new_paths if len(self._nodes) <= TUNING.new_paths else TUNING.new_paths // 3
        cheapest = costs.argsort(axis=1).argsort(axis=1) < count
        for row, place in zip(*np.nonzero(cheapest & (costs < math.inf)), strict=True):
            source = sources[row]
            path = (source,) if loops[row, place] <= table[row, place] else reaches[source].path(ends[place])
            if (link, path) not in self._routes:
                self._add_route(link, path)
        return -float(costs.min(initial=0))

    def _add_route(self, link: int, path: Path) -> None:
        network, chain = self._problem.network, self._problem.chain
        resources = path_resources(network, path)
        entries: dict[int, float] = {self._leaving[link][path[0]]: 1, self._arriving[link][path[-1]]: 1}
        entries |= {self._limits[resource]: self._weights[link] for resource in resources if resource in self._limits}
        cost = sum(map(network.price.item, resources)) * chain.links[link].size / SCALE
        column = self._routes[link, path] = self.program.column(cost, math.inf, entries)
        self._taken[column] = link, resources
        for resource in resources:
            self._crossing[resource].append(column)
