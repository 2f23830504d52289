"""A bound on cost without a search, for an embedding that was sought on only some of the nodes."""

from slicewright.planning.placement.auto.hosts import Hosts
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.auto.solve import Search
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.problem import Problem


def counted_bound(problem: Problem) -> float:
    """Returns a lower bound on a feasible problem's cost, without searching. It also holds with spare copies."""
    hosts = Hosts(problem)
    return float(Search(hosts, Incumbent(problem, Deadline(0)), int(hosts.fewest())).bounds.min())
