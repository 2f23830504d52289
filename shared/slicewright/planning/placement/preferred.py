"""A quick try on the hosts that a policy prefers, before all others are allowed too."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from slicewright.arrays import Ints, Mask
from slicewright.planning.placement.auto.hosts import Hosts
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.auto.solve import Search
from slicewright.planning.placement.deadline import Deadline, OutOfTime
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Outcome, Problem
from slicewright.planning.placement.shortfalls import counted_shortfalls
from slicewright.planning.placement.survival.placer import SurvivalPlacer
from slicewright.planning.sizing.chain import Chain

_STAGES = ("single_host", "first_pairs", "greedy")  # The later ones mostly prove that there is no embedding.


def on_preferred(placer: Placer, chain: Chain, room: Ints, hosts: Sequence[Mask]) -> Outcome | None:
    """The first embedding found, whatever it costs, with a bound that holds for the whole network."""
    whole, kept = Problem(placer.network, room, chain, seed=placer.options.seed), chain.on(hosts)
    if isinstance(placer, SurvivalPlacer) or placer.options.engine != "auto":
        found = placer.any_fit(kept, room).embedding
    elif counted_shortfalls(placer.network, room, kept):
        return None
    else:
        found = _searched(replace(whole, chain=kept, first_fit=True), placer.deadline, _STAGES).best.embedding
    if not found:
        return None
    # Spare copies only add to the cost, so this bound by counting holds with them too.
    return Outcome.of(whole, found, float(_searched(whole, placer.deadline, ()).bounds.min()))


def _searched(problem: Problem, deadline: Deadline, stages: Sequence[str]) -> Search:
    hosts = Hosts(problem)
    if any(link.max_delay_ms is not None for link in problem.chain.links):
        hosts.drop_unreachable()
    search = Search(hosts, Incumbent(problem, deadline), int(min(hosts.fewest(), len(hosts.fixed) + 1)))
    with suppress(OutOfTime):
        search.run(stages)
    return search
