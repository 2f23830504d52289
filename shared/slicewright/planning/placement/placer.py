"""Runs placement solves under one deadline."""

import math
from dataclasses import dataclass, replace
from typing import Self

from slicewright.arrays import Ints
from slicewright.model.plan import Engine
from slicewright.planning.capacity.network import Network
from slicewright.planning.options import Options
from slicewright.planning.placement.auto.solve import solve_auto
from slicewright.planning.placement.budget import solve_within_budget
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.problem import Outcome, Problem
from slicewright.planning.placement.shortfalls import counted_shortfalls
from slicewright.planning.sizing.chain import Chain


@dataclass(frozen=True)
class Placer:
    network: Network
    options: Options
    deadline: Deadline

    def share(self, fraction: float) -> Self:
        """Returns a placer with only `fraction` of the time that is left."""
        return replace(self, deadline=self.deadline.share(fraction))

    def cheapest(self, chain: Chain, room: Ints, budget: float = math.inf) -> Outcome:
        return self._solve(Problem(self.network, room, chain, budget, seed=self.options.seed))

    def any_fit(self, chain: Chain, room: Ints) -> Outcome:
        """Looks for any embedding, whatever its cost, in at most half the time left: more solves may follow."""
        return self.share(0.5)._solve(Problem(self.network, room, chain, first_fit=True, seed=self.options.seed))

    def _solve(self, problem: Problem) -> Outcome:
        if counted_shortfalls(self.network, problem.room, problem.chain):
            return Outcome("infeasible", None, math.inf)
        if not (left := self.deadline.left):
            return Outcome("timeout", None, 0.0)
        return solve(problem, self.options.engine, left)


def solve(problem: Problem, engine: Engine, time_limit: float) -> Outcome:
    """The cheapest embedding found within `time_limit` seconds. Any embedding returned has passed the integer check."""
    solver = solve_auto if engine == "auto" else _solve_milp
    if problem.chain.ways:
        return solve_within_budget(solver, problem, Deadline(time_limit))
    return solver(problem, Deadline(time_limit))


def _solve_milp(problem: Problem, deadline: Deadline) -> Outcome:
    from slicewright.planning.placement.milp import solve_reference  # PuLP is slow to import.

    return solve_reference(problem, deadline)
