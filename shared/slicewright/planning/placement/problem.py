"""The input and the result of a placement engine. Nodes are positions in `Network.node_ids`."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from slicewright.arrays import Ints
from slicewright.planning.capacity.network import Network
from slicewright.planning.sizing.chain import Chain

# Tolerances, since a floating-point sum may slightly exceed a limit that it meets exactly.
COST_SLACK = 1e-9
DELAY_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    room: Ints  # In the order of `network.keys`; at most UNLIMITED.
    chain: Chain
    budget: float = math.inf  # The highest acceptable cost. A costlier embedding only tells the break-even income.
    first_fit: bool = False  # Any embedding will do: the caller only asks whether one exists.
    seed: int = 0  # Breaks ties between equal costs, so that workers do not all pick the same hosts.

    def node_room(self, name: str) -> Ints:
        """Each node's room for one kind of resource."""
        resources = self.network.node_resources.get(name)
        if resources is None:
            return np.zeros(len(self.network.node_ids), dtype=np.int64)
        return np.where(resources >= 0, self.room[resources], 0)

    def fitting(self, index: int) -> Ints:
        """The most instances of a function that each node could take, if it took nothing else."""
        function = self.chain.functions[index]
        most = np.minimum(function.most, function.count)
        for name, size in function.size.items():
            most = np.minimum(most, self.node_room(name) // size)
        return most


Path = tuple[int, ...]  # Nodes in order; one node is its loopback.
Instances = dict[tuple[int, int], int]  # (function, node) → count
Routes = dict[tuple[int, Path], int]  # (link, path) → units
Loss = tuple[int, ...] | str  # A node, the two ends of a link in rising order, or a risk group.


@dataclass(frozen=True)
class Embedding:
    instances: Instances
    routes: Routes
    cost: float
    # The losses that it is allowed not to survive. If there are any, its routes are stretches that join up.
    single_points: tuple[Loss, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Outcome:
    """`infeasible` and `over_budget` are proved; `timeout` is anything else without an embedding within the budget."""

    status: Literal["found", "infeasible", "over_budget", "timeout"]
    embedding: Embedding | None  # With `over_budget`, the cheapest one seen, if any.
    lower_bound: float

    @classmethod
    def of(cls, problem: Problem, embedding: Embedding | None, lower_bound: float) -> "Outcome":
        """Derives the status from the best embedding found and the lower bound, which is infinite if infeasible."""
        if embedding is not None:
            lower_bound = min(lower_bound, embedding.cost)
            if embedding.cost <= problem.budget + COST_SLACK:
                return cls("found", embedding, lower_bound)
        if lower_bound == math.inf:
            return cls("infeasible", None, lower_bound)
        if lower_bound > problem.budget + COST_SLACK:
            return cls("over_budget", embedding, lower_bound)
        return cls("timeout", None, lower_bound)


@dataclass(frozen=True)
class JointOutcome:
    embeddings: tuple[Embedding | None, ...]  # None where a problem is not admitted.
    upper_bound: float  # On the earnings of all together.
    lower_bounds: tuple[float, ...]  # On the cost of each; infinite where it cannot be placed even alone.
