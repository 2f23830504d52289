"""The placer for a request with `survives`."""

import math
from dataclasses import dataclass

from slicewright.arrays import Ints
from slicewright.model.request import Request, Survives
from slicewright.planning.capacity.network import Network
from slicewright.planning.options import Options
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Outcome, Problem
from slicewright.planning.placement.survival.search import solve_surviving
from slicewright.planning.sizing.chain import Chain


@dataclass(frozen=True)
class SurvivalPlacer(Placer):
    """It is asked for the chain that must be left after a loss, and its embeddings hold the spare copies too."""

    survives: Survives

    def cheapest(self, chain: Chain, room: Ints, budget: float = math.inf) -> Outcome:
        return solve_surviving(without_spares(self), Problem(self.network, room, chain, budget), self.survives)

    def any_fit(self, chain: Chain, room: Ints) -> Outcome:
        problem = Problem(self.network, room, chain, first_fit=True)
        return solve_surviving(without_spares(self).share(0.5), problem, self.survives)


def placer_for(request: Request, network: Network, options: Options, deadline: Deadline) -> Placer:
    if request.survives:
        return SurvivalPlacer(network, options, deadline, request.survives)
    return Placer(network, options, deadline)


def without_spares(placer: Placer) -> Placer:
    return Placer(placer.network, placer.options, placer.deadline)
