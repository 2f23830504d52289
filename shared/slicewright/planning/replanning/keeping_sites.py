"""Places a part with sites again, so that only the sites that have to move do."""

from dataclasses import replace

import numpy as np

from slicewright.arrays import Mask
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.problem import COST_SLACK, Outcome
from slicewright.planning.placement.sites.pieces import Pieces, masked, sites_with_room
from slicewright.planning.placement.sites.planner import SitesEmbedding, Start, place_sites
from slicewright.planning.placement.sites.stretches import recovered_ways
from slicewright.planning.sizing.sized_sites import SizedSites
from slicewright.slices.slice import Part


def mended(pieces: Pieces, old: Part, deadline: Deadline) -> Outcome:
    """For the same request. If the income cannot pay for all moves, only sites that keep their hosts get a way."""
    ways, counts = recovered_ways(pieces, old.allocation)
    everyone = np.ones(len(pieces.site_nodes), dtype=np.bool_)
    start, budget = Start(ways, optional=everyone, settled=~everyone, kept=counts), pieces.problem.budget + COST_SLACK
    best = place_sites(pieces, start, deadline)
    if not best.embedding or best.embedding.cost <= budget:
        return best
    hosted = masked(ways, pieces=~pieces.closed)[:, : len(pieces.hosts) * pieces.width].sum(axis=1)
    for may_move in (hosted > len(pieces.hosts) - 1 - 1e-5, ~everyone):
        fewer = place_sites(pieces, start, deadline, may_move=may_move).embedding
        if isinstance(fewer, SitesEmbedding) and (fewer.cost <= budget or not may_move.any()):
            return Outcome("found", replace(fewer, obstacles=fewer.obstacles._replace(unpaid=True)), 0.0)
    return best


def resized(pieces: Pieces, old: Part, deadline: Deadline) -> Outcome:
    """For a new request. Sites whose users stay the same move only as a last resort."""
    nodes, ways = pieces.sized.nodes, recovered_ways(pieces, old.allocation)[0]
    had, has = ((request.sites and request.sites.users) or {} for request in (old.request, pieces.sized.request))
    same = np.array([node in has and has[node] == had.get(node) for node in nodes])
    start = Start(ways, optional=_may_stay_lost(pieces, old), settled=same)
    found = place_sites(pieces, start, deadline)
    if not found.embedding and same.any():
        found = place_sites(pieces, start._replace(settled=np.zeros_like(same)), deadline)
    if found.embedding and found.embedding.cost > pieces.problem.budget + COST_SLACK:
        afresh = place_sites(pieces, Start.fresh(pieces), deadline)
        return afresh if afresh.embedding and afresh.embedding.cost < found.embedding.cost else found
    return found


def _may_stay_lost(pieces: Pieces, old: Part) -> Mask:
    """The sites that are lost, unless the resize shifts users to one that could not hold them even if it were empty."""
    sized, unserved = pieces.sized, old.allocation.unserved
    lost = np.array([node in unserved for node in sized.nodes])
    if sized.served_share(~lost) >= (old.allocation.served_share or 0) - 1e-6:
        return lost
    could_fit = sites_with_room(replace(pieces.problem, room=pieces.network.capacity), sized)
    return np.asarray(lost & (could_fit | ~sized.grown_since(SizedSites.among(old.request, old.sites))))
