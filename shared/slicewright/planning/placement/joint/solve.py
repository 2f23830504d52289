"""Joint provisioning (Problem 2): which slices of a batch to admit, and where."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slicewright.arrays import Ints
from slicewright.model.plan import Engine
from slicewright.planning.placement.auto.solve import solve_auto
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.joint.local_search import LocalSearch
from slicewright.planning.placement.joint_problem import JointProblem
from slicewright.planning.placement.problem import Embedding, JointOutcome, Outcome, Problem
from slicewright.planning.placement.tuning import TUNING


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
    """Returns embeddings that earn at least as much as `start`, which must be feasible.

    Each problem has the room that it would have alone. `together` lists the sets that overlap in time, and `rooms`
    what each set shares: by default the least of its members' rooms. Each of `groups` is admitted all or none.
    """
    deadline = Deadline(time_limit)
    if rooms is None:
        rooms = [np.minimum.reduce([problems[member].room for member in members]) for members in together]
    grouped = {member for group in groups or () for member in group}
    groups = [*(groups or ()), *([index] for index in range(len(problems)) if index not in grouped)]
    joint = JointProblem(problems, incomes, together, rooms, groups)
    best = joint.profitable(start)
    bound, least_costs = sum(incomes), [0.0] * len(problems)
    if engine == "auto":
        alone = _alone(problems, deadline.share(TUNING.alone_time))
        least_costs = [outcome.lower_bound for outcome in alone]
        bound = joint.upper_bound(least_costs)
        search = LocalSearch(joint, best, alone, deadline.share(TUNING.local_search_time))
        search.run(enough=bound * (1 - TUNING.joint_gap))
        best = _better(joint, best, search.embeddings)
        deadline = deadline.share(TUNING.joint_milp_time)
    small = len(problems) * len(problems[0].network.node_ids) <= TUNING.joint_milp_size
    if engine == "milp" or (small and joint.earnings(best) < bound * (1 - TUNING.joint_gap)):
        from slicewright.planning.placement.milp import solve_joint_reference  # PuLP is slow to import.

        found, proved = solve_joint_reference(joint, deadline)
        best, bound = _better(joint, best, found), min(bound, proved)
    return JointOutcome(tuple(best), max(bound, joint.earnings(best)), tuple(least_costs))


def _alone(problems: Sequence[Problem], deadline: Deadline) -> list[Outcome]:
    """Solves each problem without the others. Most end early, so each may take several times its share of time."""
    return [
        solve_auto(replace(problem, budget=math.inf), deadline.share(4 / (len(problems) - index + 3)), thorough=False)
        for index, problem in enumerate(problems)
    ]


def _better(joint: JointProblem, best: list[Embedding | None], found: list[Embedding | None]) -> list[Embedding | None]:
    found = joint.profitable(found)
    return found if joint.earnings(found) > joint.earnings(best) and joint.fits(found) else best
