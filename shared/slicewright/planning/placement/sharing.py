"""A batch of problems, and how they compete for room."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from slicewright.planning.arrays import Ints
from slicewright.planning.placement.layouts import is_valid, overdrawn, usage
from slicewright.planning.placement.problem import COST_SLACK, Layout, Problem

Layouts = Sequence[Layout | None]  # One for each problem; None where it is not admitted.


@dataclass(frozen=True, eq=False)
class Sharing:
    problems: Sequence[Problem]
    incomes: Sequence[float]
    together: Sequence[Sequence[int]]  # Sets of problems that overlap in time...
    rooms: Sequence[Ints]  # ...and the room that each set shares.
    groups: Sequence[Sequence[int]]  # Admitted all or none. Every problem is in exactly one.

    def earnings(self, layouts: Layouts) -> float:
        return sum(income - layout.cost for income, layout in zip(self.incomes, layouts, strict=True) if layout)

    def paying(self, layouts: Layouts) -> list[Layout | None]:
        """The layouts without any group that is incomplete or makes a loss."""
        kept = list(layouts)
        for group in self.groups:
            gains = [self.incomes[member] - layout.cost for member in group if (layout := layouts[member])]
            if len(gains) < len(group) or sum(gains) < -COST_SLACK:
                for member in group:
                    kept[member] = None
        return kept

    def fits(self, layouts: Layouts) -> bool:
        """The integer check, of each layout alone and of those that overlap."""
        pairs = zip(self.problems, layouts, strict=True)
        return all(is_valid(problem, layout) for problem, layout in pairs if layout) and not any(
            overdrawn(self.problems[0].network, self.used(members, layouts), room)
            for members, room in zip(self.together, self.rooms, strict=True)
        )

    def used(self, members: Sequence[int], layouts: Layouts) -> Counter[int]:
        total: Counter[int] = Counter()
        for member in members:
            if layout := layouts[member]:
                total.update(usage(self.problems[member], layout.instances, layout.routes))
        return total
