"""Parts of the search over the relaxation, and how one is divided."""

import math
from typing import NamedTuple, Self

import numpy as np

from slicewright.arrays import Floats
from slicewright.planning.placement.auto.bounds.relaxation import Relaxation
from slicewright.planning.placement.tuning import TUNING

WHOLE = 1e-6  # How near a whole number a value must be to count as one.


class Branch(NamedTuple):
    """A node of the search tree: lower and upper limits on the integer columns, and a lower bound on cost."""

    bound: float
    low: Floats
    high: Floats

    def within(self, column: int, low: float = 0, high: float = math.inf) -> Self:
        lows, highs = self.low.copy(), self.high.copy()
        lows[column], highs[column] = max(lows[column], low), min(highs[column], high)
        return self._replace(low=lows, high=highs)

    def raised(self, bound: float) -> Self:
        return self._replace(bound=max(self.bound, bound))


def halves(relaxation: Relaxation, branch: Branch, values: Floats, *, more_hosts: bool = False) -> list[Branch]:
    """Splits a branch in two on a fractional value, with the more promising half first.

    It branches on the number of hosts, then on the node that holds the most of some function, and on instances last.
    With `more_hosts` the larger number comes first, which is dearer but likelier to fit.
    """
    count, apart = relaxation.host_count, np.abs(values - values.round())
    if apart[: count + 1].max() <= WHOLE:
        column = int(apart.argmax())
    elif apart[count] > TUNING.unsettled_count:
        column = count
    else:
        held = np.append(values, 0)[relaxation.instances[:, relaxation.nodes]] / relaxation.hosts.counts[:, None]
        column = int(np.where(apart[:count] > WHOLE / count, held.max(axis=0), -1).argmax())
    value = values[column]
    down, up = branch.within(column, high=math.floor(value)), branch.within(column, low=math.ceil(value))
    return [up, down] if column < count + more_hosts or value % 1 > 0.5 else [down, up]


def other_hosts(relaxation: Relaxation, branch: Branch, values: Floats) -> list[Branch]:
    """Returns sub-branches that exclude one solution's set of hosts: each lacks one host, and the last adds more."""
    count, children = relaxation.host_count, []
    for column in np.flatnonzero(values[:count].round() > branch.low[:count]).tolist():
        children.append(branch.within(column, high=0))
        branch = branch.within(column, low=1)
    return [*children, branch.within(count, low=round(values[count]) + 1)]
