"""The reference engine: the paper's Problems 2 and 3 as MILPs over the whole network."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import count, repeat

import numpy as np
import pulp

from slicewright.arrays import Ints
from slicewright.model.booking import SCALE
from slicewright.planning.placement.deadline import Deadline, OutOfTime
from slicewright.planning.placement.embedding import is_valid, priced
from slicewright.planning.placement.joint_problem import JointProblem
from slicewright.planning.placement.lp.flows import split_into_paths
from slicewright.planning.placement.lp.highs import OPTIONS, run, whole_row
from slicewright.planning.placement.problem import DELAY_SLACK, Embedding, Outcome, Problem, Routes
from slicewright.planning.sizing.chain import ChainLink

Variables = dict[int, pulp.LpVariable]
Takers = list[tuple[int, pulp.LpVariable]]  # For one resource: each variable that uses it, with its ledger units.


def solve_reference(problem: Problem, deadline: Deadline, *, plain: bool = False) -> Outcome:
    """Problem 3: the cheapest embedding of one slice. `plain` is the paper's formulation, which is not tightened."""
    model = _Model(deadline)
    try:
        placed = _Slice(model, problem, admitted=1, plain=plain)
        model.limit([placed], problem.room)
        solved, bound = model.minimise(placed.cost, first_fit=problem.first_fit)
    except OutOfTime:
        return Outcome.of(problem, None, 0.0)
    embedding = placed.embedding() if solved else None
    return Outcome.of(problem, embedding if embedding and is_valid(problem, embedding) else None, max(bound, 0.0))


def solve_joint_reference(joint: JointProblem, deadline: Deadline) -> tuple[list[Embedding | None], float]:
    """Problem 2: the embeddings that earn most together, and a bound on those earnings."""
    model = _Model(deadline)
    nothing: list[Embedding | None] = [None] * len(joint.problems)
    try:
        admitted = {member: choice for group in joint.groups for choice in [model.integer(1)] for member in group}
        slices = [_Slice(model, problem, admitted[index]) for index, problem in enumerate(joint.problems)]
        for placed, problem in zip(slices, joint.problems, strict=True):
            model.limit([placed], problem.room)
        for members, room in zip(joint.together, joint.rooms, strict=True):
            model.limit([slices[member] for member in members], room)
        loss = pulp.lpSum(placed.cost - joint.incomes[i] * admitted[i] for i, placed in enumerate(slices))
        solved, bound = model.minimise(loss)
    except OutOfTime:
        return nothing, math.inf
    if not solved:
        return nothing, -bound
    return [placed.embedding() if _value(admitted[i]) else None for i, placed in enumerate(slices)], -bound


class _Model:
    def __init__(self, deadline: Deadline) -> None:
        self._lp = pulp.LpProblem("provisioning", pulp.LpMinimize)
        self._deadline = deadline
        self._names = (f"v{number:09}" for number in count())

    def integer(self, most: int) -> pulp.LpVariable:
        self._deadline.check()
        return self._lp.add_variable(next(self._names), 0, most, pulp.LpInteger)

    def require(self, constraint: pulp.LpConstraint) -> None:
        self._deadline.check()
        self._lp += constraint

    def limit(self, slices: Sequence["_Slice"], room: Ints) -> None:
        """Adds the constraints that keep the slices together within the room of every resource [10, 11]."""
        for resource in sorted({resource for placed in slices for resource in placed.takers}):
            takers = [taker for placed in slices for taker in placed.takers.get(resource, ())]
            if sum(size * variable.upBound for size, variable in takers) > int(room[resource]):
                weights, most = whole_row([size for size, _ in takers], int(room[resource]))
                self.require(pulp.lpDot(weights, [variable for _, variable in takers]) <= most)

    def minimise(self, objective: pulp.LpAffineExpression, *, first_fit: bool = False) -> tuple[bool, float]:
        """Solves the model. Returns whether the variables now hold a solution, and the proved lower bound."""
        self._lp.setObjective(objective + self.integer(0))  # HiGHS does not solve a model with no variable.
        solver = pulp.HiGHS(msg=False, gapRel=math.inf if first_fit else 0, **OPTIONS)
        # PuLP's own `solve` would not count the hand-over against the limit, and calls a timeout optimal.
        solver.createAndConfigureSolver(self._lp)
        solver.buildSolverModel(self._lp)
        self._deadline.check()
        highs = self._lp.solverModel
        highs.setOptionValue("time_limit", self._deadline.left)
        if (highs.getNumCol(), highs.getNumRow()) != (len(self._lp.variables()), self._lp.numConstraints()):
            return False, -math.inf  # HiGHS refused part of the model, and PuLP does not say so.
        result = run(highs)
        if (values := result.integers()) is not None:
            for variable, value in zip(self._lp.variables(), values.tolist(), strict=True):
                variable.varValue = value
        return values is not None, result.bound()


class _Slice:
    """One slice's variables, and the constraints that concern it alone."""

    def __init__(
        self, model: _Model, problem: Problem, admitted: pulp.LpVariable | int, *, plain: bool = False
    ) -> None:
        self._model, self._problem = model, problem
        network = problem.network
        self.takers: defaultdict[int, Takers] = defaultdict(list)
        self._hosts: defaultdict[int, pulp.LpVariable] = defaultdict(lambda: model.integer(1))
        self._instances = [self._place(index, admitted) for index in range(len(problem.chain.functions))]
        if not plain:
            self._limit_by_opening()
        self._bundles = [self._route(link) for link in problem.chain.links]
        self.cost = pulp.lpSum(network.fixed_cost[node] * used for node, used in self._hosts.items()) + pulp.lpSum(
            network.price[resource] * size / SCALE * variable
            for resource, takers in self.takers.items()
            for size, variable in takers
        )

    def _place(self, index: int, admitted: pulp.LpVariable | int) -> Variables:
        """The instances of a function on each node."""
        model, function, fitting = self._model, self._problem.chain.functions[index], self._problem.fitting(index)
        instances = {node: model.integer(int(fitting[node])) for node in np.flatnonzero(fitting).tolist()}
        for node, variable in instances.items():
            if function.size:
                model.require(variable <= variable.upBound * self._hosts[node])
            for name, size in function.size.items():
                self.takers[int(self._problem.network.node_resources[name][node])].append((size, variable))
        model.require(pulp.lpSum(instances.values()) == function.count * admitted)
        for minimum in function.minimums:
            model.require(
                pulp.lpSum(v for node, v in instances.items() if minimum.nodes[node]) >= minimum.least * admitted
            )
        return instances

    def _limit_by_opening(self) -> None:
        """A node that is partly open offers only that part of its room, which tightens the relaxation."""
        for resources in self._problem.network.node_resources.values():
            for node, opened in self._hosts.items():
                takers, room = self.takers.get(int(resources[node]), []), int(self._problem.room[resources[node]])
                if sum(size * variable.upBound for size, variable in takers) > max(room, 0):
                    weights, most = whole_row([size for size, _ in takers], room)
                    self._model.require(pulp.lpDot(weights, [variable for _, variable in takers]) <= most * opened)

    def _route(self, link: ChainLink) -> list["_Bundle"]:
        """Units leave every source instance and reach every target instance [12].

        They travel as one flow, unless a delay limit must hold for each: then every unit is a flow of its own.
        """
        sources, targets = self._instances[link.source], self._instances[link.target]
        units = self._problem.chain.units(link)
        sizes = [units] if link.max_delay_ms is None else repeat(1, units)
        bundles = [_Bundle(self._model, self._problem, link, size, sources, targets) for size in sizes]
        for node, instances in sources.items():
            leaving = (bundle.leaving[node] + bundle.looping.get(node, 0) for bundle in bundles)
            self._model.require(pulp.lpSum(leaving) == link.per_source * instances)
        for node, instances in targets.items():
            arriving = (bundle.arriving[node] + bundle.looping.get(node, 0) for bundle in bundles)
            self._model.require(pulp.lpSum(arriving) == link.per_target * instances)
        network = self._problem.network
        for bundle in bundles:
            for resources, variables in ((network.arc_resource, bundle.flow), (network.loopback, bundle.looping)):
                for position, variable in variables.items():
                    self.takers[int(resources[position])].append((link.size, variable))
        return bundles

    def embedding(self) -> Embedding:
        instances = {
            (function, node): amount
            for function, variables in enumerate(self._instances)
            for node, amount in _values(variables).items()
        }
        routes: Counter[tuple[int, tuple[int, ...]]] = Counter()
        for link, bundles in enumerate(self._bundles):
            for bundle in bundles:
                routes.update(bundle.routes(link))
        return priced(self._problem, instances, dict(routes))


class _Bundle:
    """Up to `units` units of one virtual link, as a flow over arcs or on loopbacks."""

    def __init__(
        self, model: _Model, problem: Problem, link: ChainLink, units: int, sources: Variables, targets: Variables
    ) -> None:
        network = self._network = problem.network

        def up_to(positions: Iterable[int]) -> Variables:
            return {position: model.integer(units) for position in positions}

        self.leaving, self.arriving = up_to(sources), up_to(targets)
        self.looping = up_to(node for node in sources if node in targets)
        self.flow = up_to(np.flatnonzero(problem.room[network.arc_resource] >= link.size).tolist())
        out_of, into = defaultdict(list), defaultdict(list)
        for arc, variable in self.flow.items():
            out_of[network.arc_source[arc]].append(variable)
            into[network.arc_target[arc]].append(variable)
        for node in range(len(network.node_ids)):
            passing = pulp.lpSum(out_of[node]) - self.leaving.get(node, 0)
            model.require(passing == pulp.lpSum(into[node]) - self.arriving.get(node, 0))
            if node in self.looping:
                model.require(passing >= 0)  # Or a unit could leave and arrive without taking any arc.
        if link.max_delay_ms is not None:
            model.require(pulp.lpSum(self.leaving.values()) <= units)
            delay = pulp.lpSum(network.arc_delay[arc] * variable for arc, variable in self.flow.items())
            model.require(delay <= link.max_delay_ms + DELAY_SLACK)

    def routes(self, link: int) -> Routes:
        tails, heads = self._network.arc_source, self._network.arc_target
        flow = {(int(tails[arc]), int(heads[arc])): units for arc, units in _values(self.flow).items()}
        paths = split_into_paths(flow, _values(self.leaving), _values(self.arriving))
        paths.update({(node,): units for node, units in _values(self.looping).items()})
        return {(link, path): units for path, units in paths.items()}


def _value(variable: pulp.LpVariable) -> int:
    return round(float(variable.varValue or 0))


def _values(variables: Variables) -> dict[int, int]:
    return {key: amount for key, variable in variables.items() if (amount := _value(variable))}
