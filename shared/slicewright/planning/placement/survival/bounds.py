"""What any embedding that survives must cost, and the losses that none can survive."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from slicewright.arrays import Floats
from slicewright.model.booking import SCALE
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Embedding, Loss, Problem
from slicewright.planning.placement.survival.losses import Protection, in_order, room_without


@dataclass(frozen=True, eq=False)
class Floor:
    """Bounds by counting. With s spare copies, no node may hold more than s copies' instances of any function."""

    protection: Protection
    copies: int
    plain: float  # A bound on the chain without spares.
    running: float  # The least that one copy's instances and units cost.
    hosts: Floats  # Entry k: the least fixed cost of k + 1 hosts for the same function.
    any_host: float

    @classmethod
    def of(cls, problem: Problem, protection: Protection, plain: float) -> Self:
        network, chain = problem.network, problem.chain
        able = [problem.fitting(index) > 0 for index in range(len(chain.functions))]
        running = 0.0
        for function, nodes in zip(chain.functions, able, strict=True):
            prices = (network.price[network.node_resources[name][nodes]] * n for name, n in function.size.items())
            running += function.count * float(np.min(np.sum(list(prices), axis=0)))
        for link in chain.links:
            ways = np.concatenate([network.arc_resource, network.loopback[able[link.source] & able[link.target]]])
            running += chain.units(link) * link.size * float(network.price[ways].min() if len(ways) else 0)
        sums = [
            np.cumsum(np.sort(network.fixed_cost[nodes] * bool(function.size)))
            for function, nodes in zip(chain.functions, able, strict=True)
        ]
        hosts = np.max([each[: min(map(len, sums))] for each in sums], axis=0)
        any_host = float(min(each[0] for each in sums))
        return cls(protection, chain.copies, plain, running / SCALE / chain.copies, hosts, any_host)

    def with_spares(self, spares: int) -> float:
        if self.protection.single_points:  # Spares of what lies at a single point are not booked.
            return self.plain
        if self.protection.survives == "link":
            return self.plain + spares * self.running
        if (others := -(-self.copies // spares)) >= len(self.hosts):
            return math.inf
        counted = (self.copies + spares) * self.running + float(self.hosts[others])
        return max(counted, self.plain + spares * self.running + self.any_host)

    def least(self) -> float:
        if self.protection.survives == "link" or self.protection.single_points:
            return self.plain  # Copies that each lie on one node need no spare.
        fewest = {-(-self.copies // others) for others in range(1, len(self.hosts))}
        return min(map(self.with_spares, fewest), default=math.inf)


def single_points(placer: Placer, problem: Problem, protection: Protection, ways: list[Embedding]) -> Iterator[Loss]:
    """The losses without which the chain is proved not to fit. `ways` has an embedding, and gains those found."""
    hosts, tried = {(node,) for _, node in ways[0].instances}, set[Loss]()
    while suspects := set.intersection(*map(protection.losses_of, ways)) - tried:
        tried.add(loss := min(in_order(suspects), key=lambda each: each not in hosts))
        outcome = placer.any_fit(problem.chain, room_without(problem.network, problem.room, [loss]))
        if outcome.status == "infeasible":
            protection = replace(protection, single_points=(*protection.single_points, loss))
            yield loss
        elif outcome.embedding:
            ways.append(outcome.embedding)
