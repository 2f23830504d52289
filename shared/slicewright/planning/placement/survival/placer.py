"""The placer for a request with `survives`."""

import math
from dataclasses import dataclass, replace

from slicewright.arrays import Ints
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Outcome, Problem
from slicewright.planning.placement.survival.bounds import single_points
from slicewright.planning.placement.survival.losses import Protection, in_order
from slicewright.planning.placement.survival.search import solve_surviving
from slicewright.planning.sizing.chain import Chain
from slicewright.planning.sizing.sized_chain import SizedChain


@dataclass(frozen=True)
class SurvivalPlacer(Placer):
    """It is asked for the chain that must be left after a loss, and its embeddings hold the spare copies too."""

    protection: Protection

    def cheapest(self, chain: Chain, room: Ints, budget: float = math.inf) -> Outcome:
        return solve_surviving(without_spares(self), Problem(self.network, room, chain, budget), self.protection)

    def any_fit(self, chain: Chain, room: Ints) -> Outcome:
        problem = Problem(self.network, room, chain, first_fit=True)
        return solve_surviving(without_spares(self).share(0.5), problem, self.protection)


def protection_of(placer: Placer, sized: SizedChain) -> Protection | None:
    """Single points are those of the empty network, so that no promise shrinks because a way is full or drained."""
    request, network = sized.request, placer.network
    if not request.survives:
        return None
    protection = Protection(network, request.survives)
    if request.allow_single_points:
        empty = Problem(network, network.capacity, sized.chain(network))
        if plain := placer.any_fit(empty.chain, empty.room).embedding:
            return replace(protection, single_points=tuple(in_order(single_points(placer, empty, protection, [plain]))))
    return protection


def with_spares(placer: Placer, protection: Protection | None) -> Placer:
    return SurvivalPlacer(placer.network, placer.options, placer.deadline, protection) if protection else placer


def without_spares(placer: Placer) -> Placer:
    return Placer(placer.network, placer.options, placer.deadline)
