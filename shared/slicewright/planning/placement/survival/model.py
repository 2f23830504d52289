"""An integer program over items, from which the checks and the exact searches are built."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from slicewright.model.booking import SCALE
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.embedding import path_resources, priced
from slicewright.planning.placement.lp.flows import split_into_paths
from slicewright.planning.placement.lp.highs import whole_row
from slicewright.planning.placement.lp.program import Program
from slicewright.planning.placement.problem import Embedding, Path, Problem
from slicewright.planning.placement.survival.losses import Amounts, Item
from slicewright.planning.sizing.chain import Chain

_NOISE = 1e-6
Columns = dict[Item, int]
_Rows = defaultdict[tuple[int, int], dict[int, float]]  # By link and node.


def takes(problem: Problem, item: Item) -> Counter[int]:
    """Ledger units by resource, for one of an item."""
    network, chain = problem.network, problem.chain
    if item.kind == "instance":
        sizes = chain.functions[item.position].size.items()
        return Counter({int(network.node_resources[name][item.nodes[0]]): size for name, size in sizes})
    size, used = chain.links[item.position].size, Counter[int]()
    for resource in path_resources(network, item.nodes):
        used[resource] += size
    return used


def per_copy(chain: Chain, item: Item) -> int:
    """The instances or units that one copy has of the item's function or link."""
    whole = chain.functions[item.position].count if item.kind == "instance" else chain.units(chain.links[item.position])
    return whole // chain.copies


def most_of(problem: Problem, items: Iterable[Item], copies: int) -> Amounts:
    """How many of each item `copies` could use and the room could hold. Those that cannot be had are left out."""
    chain, limited, most = problem.chain, problem.network.limited, {}
    fitting = [problem.fitting(index) for index in range(len(chain.functions))]
    for item in items:
        if item.kind == "instance" and not fitting[item.position][item.nodes[0]]:
            continue
        sizes = takes(problem, item).items()
        rooms = [int(problem.room[at]) // size for at, size in sizes if limited[at] or not problem.room[at]]
        if amount := min([per_copy(chain, item) * copies, *rooms]):
            most[item] = amount
    return most


class Model:
    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        self._problem, self._deadline = problem, deadline
        self.program = Program(deadline)
        self._takers: defaultdict[int, dict[int, int]] = defaultdict(dict)
        self._most: dict[int, int] = {}

    def free(self, most: Amounts) -> Columns:
        """Columns that cost nothing and take no room."""
        return self._columns(most, [0.0] * len(most))

    def booked(self, most: Amounts, *, paid: bool = True) -> Columns:
        """Columns that take room, and unless told otherwise cost what they take."""
        price, sizes = self._problem.network.price, [takes(self._problem, item) for item in most]
        costs = [paid * sum(price[at] * size for at, size in each.items()) / SCALE for each in sizes]
        columns = self._columns(most, costs)
        for column, each in zip(columns.values(), sizes, strict=True):
            for resource, size in each.items():
                self._takers[resource][column] = size
        return columns

    def _columns(self, most: Amounts, costs: list[float]) -> Columns:
        self._deadline.check()
        added = self.program.columns(np.array(costs, dtype=np.float64), np.array([*most.values()], dtype=np.float64))
        self._most |= zip(added.tolist(), most.values(), strict=True)
        return dict(zip(most, added.tolist(), strict=True))

    def pay_hosts(self, *layers: Columns) -> None:
        """One fixed cost for each node on which any of the layers has an instance."""
        fixed, functions, hosts = self._problem.network.fixed_cost, self._problem.chain.functions, dict[int, int]()
        for item, column in (entry for layer in layers for entry in layer.items()):
            if item.kind == "instance" and functions[item.position].size and fixed[node := item.nodes[0]]:
                if node not in hosts:
                    hosts[node] = self.program.column(fixed[node], 1)
                self.program.row(-math.inf, 0, {column: 1, hosts[node]: -self._most[column]})

    def within(self, part: Columns, whole: Columns) -> None:
        for item, column in part.items():
            self.program.row(-math.inf, 0, {column: 1, whole[item]: -1})

    def join(self, columns: Columns, chain: Chain, least: int, most: int, gain: float = 0) -> int:
        """The columns make `least` to `most` whole copies of `chain` and meet its coverage. Returns the count."""
        program = self.program
        copies = program.column(-gain, most)
        program.limit(copies, least, most)
        hosts: list[dict[int, int]] = [{} for _ in chain.functions]
        for item, column in columns.items():
            if item.kind == "instance":
                hosts[item.position][item.nodes[0]] = column
        for function, there in zip(chain.functions, hosts, strict=True):
            program.row(0, 0, dict.fromkeys(there.values(), 1.0) | {copies: -(function.count // chain.copies)})
            for minimum in function.minimums:
                program.row(minimum.least, math.inf, {at: 1 for node, at in there.items() if minimum.nodes[node]})
        self._balance(columns, chain, hosts)
        return copies

    def _balance(self, columns: Columns, chain: Chain, hosts: list[dict[int, int]]) -> None:
        """The units that no route takes from an instance, or brings to one, travel as a flow over the hops."""
        leaving, arriving, out, into = (_Rows(dict) for _ in range(4))
        for index, link in enumerate(chain.links):
            for rows, end, each in ((leaving, link.source, link.per_source), (arriving, link.target, link.per_target)):
                for node, column in hosts[end].items():
                    rows[index, node][column] = each
        for (kind, index, nodes), column in columns.items():
            if kind == "route":
                leaving[index, nodes[0]][column] = arriving[index, nodes[-1]][column] = -1
            elif kind == "hop":
                out[index, nodes[0]][column] = into[index, nodes[-1]][column] = 1
        flowing = {index for index, _ in out}
        for place in sorted({*leaving, *arriving, *out, *into}):
            for ends in filter(None, (leaving[place], arriving[place])):
                self.program.row(0, math.inf if place[0] in flowing else 0, ends)
            if place[0] in flowing:
                self.program.row(0, 0, _less([out[place], arriving[place]], [into[place], leaving[place]]))
                if leaving[place] and arriving[place]:  # Or a unit could leave and arrive without taking any arc.
                    self.program.row(0, math.inf, _less([out[place]], [leaving[place]]))

    def solve_flow(self, count: int, least: int, most: int) -> tuple[bool, float]:
        """Like `solve`, for a program that is a flow once the column `count` is fixed. Such a flow is whole."""
        program = self.program
        self._limit_room()
        if (bound := program.relax()) == math.inf:
            return False, bound
        near, tried = program.values[count], []
        for whole in {math.floor(near + _NOISE), math.ceil(near - _NOISE)}:  # The cost is convex in it.
            program.limit(count, whole, whole)
            tried.append((program.relax(), whole, program.values))
        bound, _, values = min(tried)
        if bound == math.inf or abs(values - values.round()).max() < _NOISE:
            program.values = values.round()
            return bound < math.inf, bound
        program.limit(count, least, most)
        return self.solve()

    def solve(self, below: float = math.inf, gap: float = 1e-7, *, short: bool = False) -> tuple[bool, float]:
        """Whether there is a solution to read, and the bound. A `short` search gives up after a few branches."""
        self._limit_room()
        return self.program.solve(below, gap, share=1, whole=None if short else np.arange(len(self.program.costs)))

    def _limit_room(self) -> None:
        for resource, sizes in self._takers.items():
            room = int(self._problem.room[resource])
            if sum(size * self._most[column] for column, size in sizes.items()) > room:
                weights, most = whole_row(list(sizes.values()), room)
                self.program.row(-math.inf, most, dict(zip(sizes, weights, strict=True)))

    def amounts(self, columns: Columns) -> Amounts:
        return {item: n for item, column in columns.items() if (n := int(self.program.values[column]))}

    def embedding(self, columns: Columns) -> Embedding:
        """For columns that were joined into whole copies."""
        chain, values = self._problem.chain, self.amounts(columns)
        instances = {(index, nodes[0]): n for (kind, index, nodes), n in values.items() if kind == "instance"}
        routes = Counter({(index, nodes): n for (kind, index, nodes), n in values.items() if kind == "route"})
        for index, link in enumerate(chain.links):
            flow = {(item.nodes[0], item.nodes[1]): n for item, n in values.items() if item[:2] == ("hop", index)}
            paths = {path: units for (owner, path), units in routes.items() if owner == index}
            leaving = _unrouted(instances, link.source, link.per_source, paths, 0)
            arriving = _unrouted(instances, link.target, link.per_target, paths, -1)
            routes.update({(index, path): n for path, n in split_into_paths(flow, leaving, arriving).items()})
        return priced(self._problem, instances, dict(routes))


def _unrouted(
    instances: Mapping[tuple[int, int], int], function: int, each: int, paths: Mapping[Path, int], end: int
) -> Counter[int]:
    units = Counter({node: count * each for (owner, node), count in instances.items() if owner == function})
    for path, routed in paths.items():
        units[path[end]] -= routed
    return +units


def _less(added: list[dict[int, float]], taken: list[dict[int, float]]) -> dict[int, float]:
    row: defaultdict[int, float] = defaultdict(float)
    for sign, rows in ((1, added), (-1, taken)):
        for entries in rows:
            for column, weight in entries.items():
                row[column] += sign * weight
    return {column: weight for column, weight in row.items() if weight}
