"""A batch of problems, and how they compete for room."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from slicewright.arrays import Ints
from slicewright.planning.placement.embedding import is_valid, overdrawn, usage
from slicewright.planning.placement.problem import COST_SLACK, Embedding, Problem
from slicewright.planning.placement.shortfalls import node_totals

Embeddings = Sequence[Embedding | None]  # One for each problem; None where it is not admitted.


@dataclass(frozen=True, eq=False)
class JointProblem:
    problems: Sequence[Problem]
    incomes: Sequence[float]
    together: Sequence[Sequence[int]]  # Sets of problems that overlap in time...
    rooms: Sequence[Ints]  # ...and the room that each set shares.
    groups: Sequence[Sequence[int]]  # Admitted all or none. Every problem is in exactly one.

    def earnings(self, embeddings: Embeddings, members: Iterable[int] | None = None) -> float:
        """Returns income minus cost, summed over `members` or by default over all the problems."""
        members = range(len(embeddings)) if members is None else members
        return sum(self.incomes[member] - embedding.cost for member in members if (embedding := embeddings[member]))

    def best_earnings(self, least_costs: Sequence[float]) -> list[float]:
        """The most that each group could earn."""
        return [max(sum(self.incomes[m] - least_costs[m] for m in group), 0.0) for group in self.groups]

    def largest_share(self, group: int) -> float:
        """A group's largest share of all the room for some kind of resource."""
        problems = [self.problems[member] for member in self.groups[group]]
        totals = ((p, name, amount) for p in problems for name, amount in node_totals(p.chain).items())
        return max((amount / (_pooled(p, p.room, name) + 1) for p, name, amount in totals), default=0)

    def upper_bound(self, least_costs: Sequence[float]) -> float:
        """Bounds the earnings by the tightest fractional knapsack over each kind of resource at each time."""
        best_earnings = self.best_earnings(least_costs)
        bound, totals = sum(best_earnings), [node_totals(problem.chain) for problem in self.problems]
        for members, room in zip(map(set, self.together), self.rooms, strict=True):
            for name in {name for member in members for name in totals[member]}:
                sizes = [sum(totals[member][name] for member in group if member in members) for group in self.groups]
                bound = min(bound, _knapsack(best_earnings, sizes, _pooled(self.problems[0], room, name)))
        return bound

    def profitable(self, embeddings: Embeddings) -> list[Embedding | None]:
        """The embeddings without any group that is incomplete or makes a loss."""
        kept = list(embeddings)
        for group in self.groups:
            gains = [self.incomes[member] - embedding.cost for member in group if (embedding := embeddings[member])]
            if len(gains) < len(group) or sum(gains) < -COST_SLACK:
                for member in group:
                    kept[member] = None
        return kept

    def fits(self, embeddings: Embeddings) -> bool:
        """Whether the embeddings pass the integer check, each alone and together where they overlap in time."""
        pairs = zip(self.problems, embeddings, strict=True)
        return all(is_valid(problem, embedding) for problem, embedding in pairs if embedding) and not any(
            overdrawn(self.problems[0].network, self.used(members, embeddings), room)
            for members, room in zip(self.together, self.rooms, strict=True)
        )

    def used(self, members: Sequence[int], embeddings: Embeddings) -> Counter[int]:
        total: Counter[int] = Counter()
        for member in members:
            if embedding := embeddings[member]:
                total.update(usage(self.problems[member], embedding.instances, embedding.routes))
        return total


def _pooled(problem: Problem, room: Ints, name: str) -> float:
    """All nodes' room for one kind of resource."""
    return float(replace(problem, room=room).node_room(name).sum(dtype=np.float64))


def _knapsack(values: Sequence[float], sizes: Sequence[int], room: float) -> float:
    total = sum(value for value, size in zip(values, sizes, strict=True) if not size)
    sized = [(value / size, size) for value, size in zip(values, sizes, strict=True) if 0 < size <= room * (1 + 1e-12)]
    for rate, size in sorted(sized, reverse=True):
        total += rate * min(size, room)
        room = max(room - size, 0)
    return total
