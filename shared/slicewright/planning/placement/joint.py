"""Joint provisioning (Problem 2): which slices of a batch to admit, and where."""

from collections.abc import Sequence

import numpy as np

from slicewright.model.plan import Engine
from slicewright.planning.arrays import Ints
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.problem import JointOutcome, Layout, Problem
from slicewright.planning.placement.sharing import Sharing

__all__ = ["JointOutcome", "solve_joint"]


def solve_joint(
    problems: Sequence[Problem],
    incomes: Sequence[float],
    start: Sequence[Layout | None],
    together: Sequence[Sequence[int]],
    engine: Engine,
    time_limit: float,
    groups: Sequence[Sequence[int]] | None = None,
    *,
    rooms: Sequence[Ints] | None = None,
) -> JointOutcome:
    """Layouts that earn at least as much as `start`, which must fit.

    Each problem has the room that it would have alone. `together` lists the sets that overlap in time, and `rooms`
    what each set shares: by default the least of its members' rooms. Each of `groups` is admitted all or none.
    """
    from slicewright.planning.placement.reference import solve_joint_reference  # PuLP is slow to import.

    deadline = Deadline(time_limit)
    if rooms is None:
        rooms = [np.minimum.reduce([problems[member].room for member in members]) for members in together]
    grouped = {member for group in groups or () for member in group}
    groups = [*(groups or ()), *([index] for index in range(len(problems)) if index not in grouped)]
    sharing = Sharing(problems, incomes, together, rooms, groups)
    best = sharing.paying(start)
    found, bound = solve_joint_reference(sharing, deadline)
    found = sharing.paying(found)
    if sharing.earnings(found) > sharing.earnings(best) and sharing.fits(found):
        best = found
    return JointOutcome(tuple(best), max(min(bound, sum(incomes)), sharing.earnings(best)), (0.0,) * len(problems))
