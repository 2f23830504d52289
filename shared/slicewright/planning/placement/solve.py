"""The one way in to both engines."""

from slicewright.model.plan import Engine
from slicewright.planning.placement.auto.solve import solve_auto
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.problem import Outcome, Problem


def solve(problem: Problem, engine: Engine, time_limit: float) -> Outcome:
    """The cheapest embedding found within `time_limit` seconds. Any embedding returned has passed the integer check."""
    deadline = Deadline(time_limit)
    if engine == "auto":
        return solve_auto(problem, deadline)
    from slicewright.planning.placement.milp import solve_reference  # PuLP is slow to import.

    return solve_reference(problem, deadline)
