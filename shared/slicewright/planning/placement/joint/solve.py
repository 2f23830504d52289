"""Joint provisioning (Problem 2): which slices of a batch to admit, and where."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slicewright.arrays import Ints
from slicewright.model.plan import Engine
from slicewright.planning.placement.auto.solve import solve_auto
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.joint.rearranging import Rearranging
from slicewright.planning.placement.problem import Embedding, JointOutcome, Outcome, Problem
from slicewright.planning.placement.sharing import Sharing

_ALONE = 0.4  # The share of the time for solving each problem alone...
_REARRANGING = 0.85  # ...of the rest for rearranging...
_PROVING = 0.5  # ...and of what is then left for the MILP, whose bound gains little from more.
_CLOSE_ENOUGH = 1e-4  # Relative to the bound on earnings.
_LARGEST_MILP = 400  # Nodes times problems.


def solve_joint(
    problems: Sequence[Problem],
    incomes: Sequence[float],
    start: Sequence[Embedding | None],
    together: Sequence[Sequence[int]],
    engine: Engine,
    time_limit: float,
    groups: Sequence[Sequence[int]] | None = None,
    *,
    rooms: Sequence[Ints] | None = None,
) -> JointOutcome:
    """Embeddings that earn at least as much as `start`, which must fit.

    Each problem has the room that it would have alone. `together` lists the sets that overlap in time, and `rooms`
    what each set shares: by default the least of its members' rooms. Each of `groups` is admitted all or none.
    """
    deadline = Deadline(time_limit)
    if rooms is None:
        rooms = [np.minimum.reduce([problems[member].room for member in members]) for members in together]
    grouped = {member for group in groups or () for member in group}
    groups = [*(groups or ()), *([index] for index in range(len(problems)) if index not in grouped)]
    sharing = Sharing(problems, incomes, together, rooms, groups)
    best = sharing.paying(start)
    bound, least_costs = sum(incomes), [0.0] * len(problems)
    if engine == "auto":
        alone = _alone(problems, deadline.share(_ALONE))
        least_costs = [outcome.lower_bound for outcome in alone]
        bound = sharing.ceiling(least_costs)
        search = Rearranging(sharing, best, alone, deadline.share(_REARRANGING))
        search.run(enough=bound * (1 - _CLOSE_ENOUGH))
        best = _better(sharing, best, search.embeddings)
        deadline = deadline.share(_PROVING)
    small = len(problems) * len(problems[0].network.node_ids) <= _LARGEST_MILP
    if engine == "milp" or (small and sharing.earnings(best) < bound * (1 - _CLOSE_ENOUGH)):
        from slicewright.planning.placement.milp import solve_joint_reference  # PuLP is slow to import.

        found, proved = solve_joint_reference(sharing, deadline)
        best, bound = _better(sharing, best, found), min(bound, proved)
    return JointOutcome(tuple(best), max(bound, sharing.earnings(best)), tuple(least_costs))


def _alone(problems: Sequence[Problem], deadline: Deadline) -> list[Outcome]:
    """Most solves end early, so each may take several times its even share."""
    return [
        solve_auto(replace(problem, budget=math.inf), deadline.share(4 / (len(problems) - index + 3)), thorough=False)
        for index, problem in enumerate(problems)
    ]


def _better(sharing: Sharing, best: list[Embedding | None], found: list[Embedding | None]) -> list[Embedding | None]:
    found = sharing.paying(found)
    return found if sharing.earnings(found) > sharing.earnings(best) and sharing.fits(found) else best
