"""Says why sites cannot be served, and names the cell, host or link that binds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slicewright.arrays import Ints, Mask
from slicewright.model.base import nearest
from slicewright.model.booking import key_fields, key_label
from slicewright.model.plan import Reason, Shortfall
from slicewright.planning.admission.reasons.constraints import impossible_limit
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.shortfalls import capable, function_shortfall, shortfall
from slicewright.planning.placement.sites.assignment import DELAY_WEIGHTS
from slicewright.planning.placement.sites.pieces import Pieces
from slicewright.planning.placement.sites.planner import Blocked, Obstacles, SitesEmbedding, Start, place_sites
from slicewright.planning.placement.sites.routing import Routing, search_prices

_NAMED, _LISTED = 3, 20  # In a message, and in a reason's shortfalls.


def explain_sites(blocked: Blocked, unreserved: Ints, deadline: Deadline) -> Reason:
    pieces = blocked.pieces
    reason = _obstacle(pieces, blocked.obstacles)
    if reason.code == "no_capacity" and not np.array_equal(unreserved, pieces.problem.room):
        roomy = Pieces(replace(pieces.problem, room=unreserved), pieces.sized)
        if place_sites(roomy, Start.fresh(roomy), deadline).embedding:
            message = f"{reason.message} It would fit but for the reserve kept for background load."
            return reason.model_copy(update={"code": "background_protection", "message": message})
    return reason


def unserved_reason(embedding: SitesEmbedding) -> Reason | None:
    """For a part that runs without some of its sites."""
    if embedding.served.all():
        return None
    pieces, lost = embedding.pieces, ~embedding.served
    why, count = _obstacle(pieces, embedding.obstacles), int(lost.sum())
    if (removed := pieces.site_nodes < 0).any():  # It was there at admission, so the name is no typing error.
        why = _constraint("sites", f"The network no longer has {_some(pieces, removed)}.")
    lead = f"{count:,} of its {len(lost):,} sites {'is' if count == 1 else 'are'} not served: {_some(pieces, lost)}."
    return why.model_copy(update={"message": f"{lead} {why.message}"})


def _obstacle(pieces: Pieces, obstacles: Obstacles) -> Reason:
    network, chain = pieces.network, pieces.problem.chain
    function = chain.functions[pieces.site_function]
    for site in np.flatnonzero(~pieces.has_room).tolist():
        name, node = pieces.sized.nodes[site], pieces.site_nodes[site]
        if node < 0:
            return _constraint("sites", f"There is no node {name!r}; {nearest(name, network.node_ids)}")
        if lacking := [kind for kind in function.size if not network.has(kind)[node]]:
            return _constraint("sites", f"The site {name} has no {lacking[0]}, which {function.name} needs.")
        if not pieces.hosts[pieces.site_function][node]:
            return _constraint(
                "sites", f"{function.name} may not run at the site {name}: see its node_labels and nodes."
            )
    own = [
        (int(network.node_resources[kind][pieces.site_nodes[site]]), size * int(pieces.sized.own[site]))
        for site in np.flatnonzero(~pieces.has_room)
        for kind, size in function.size.items()
    ]
    short = [(resource, needed, function.name) for resource, needed in own if needed > pieces.problem.room[resource]]
    if short or obstacles.overdrawn:
        return _short(pieces, [*short, *((resource, needed, None) for resource, needed in obstacles.overdrawn.items())])
    if obstacles.unpaid:
        return Reason(code="unprofitable", message="The income does not cover the way that is left.", limit="income")
    for shared in (each for each in chain.functions if not capable(network, each).any()):
        missing = function_shortfall(network, pieces.room, shared, capable(network, shared), shared.count)
        message = f"No node has {' and '.join(shared.size)}, which {shared.name} needs."
        return Reason(code="no_capacity", message=message, shortfalls=missing and (missing,))
    return impossible_limit(network, pieces.sized, chain) or _stranded(pieces, obstacles.stranded)


def _short(pieces: Pieces, short: Sequence[tuple[int, int, str | None]]) -> Reason:
    network, shortfalls, words = pieces.network, list[Shortfall](), []
    for resource, needed, function in short[:_LISTED]:
        place = {"resource": "bandwidth"} | key_fields(network.keys[resource])
        found = shortfall(place.pop("resource"), needed, int(pieces.problem.room[resource]), function)
        shortfalls.append(found.model_copy(update=place))
        has = "which is drained" if network.drained[resource] else f"but can get only {found.available:.6g}"
        words.append(f"{function or 'it'} needs {found.needed:.6g} of {key_label(network.keys[resource])}, {has}")
    more = f"; and so in {len(short) - _NAMED:,} more places" if len(short) > _NAMED else ""
    message = f"Not enough room: {'; '.join(words[:_NAMED])}{more}."
    return Reason(code="no_capacity", message=message, shortfalls=tuple(shortfalls))


def _stranded(pieces: Pieces, stranded: Mask) -> Reason:
    """Every way from these sites is cut, too slow, or without room for one instance or unit."""
    network, chain, sites = pieces.network, pieces.problem.chain, np.flatnonzero(stranded)
    prices, named = search_prices(pieces, sites[:0]), _some(pieces, stranded)
    routing = Routing(pieces, prices, DELAY_WEIGHTS[-1])
    for site in sites[np.isfinite(routing.costs[sites]).any(axis=1)][:1]:
        way = routing.ways(np.array([site]), routing.costs[[site]].argmin(axis=1))
        takes = pieces.takes[way.indices[pieces.closed[way.indices]]].tocoo()
        full = takes.col[takes.data > pieces.room[takes.col]][:1].tolist()
        causes = [
            f"{key_label(network.keys[each])} is {'drained' if network.drained[each] else 'full or closed'}"
            for each in full
        ]
        message = f"Every way from {named} lacks room. On the shortest, {(causes or ['a host is full'])[0]}."
        return Reason(code="no_capacity", message=message)
    for index in (index for index, link in enumerate(chain.links) if link.max_delay_ms is not None):
        links = list(chain.links)
        links[index] = replace(links[index], max_delay_ms=1e18)
        chain = replace(chain, links=tuple(links))
        lifted = Pieces(replace(pieces.problem, chain=chain), pieces.sized)
        routing = Routing(lifted, prices, DELAY_WEIGHTS[-1])
        if np.isfinite(routing.costs[sites]).any(axis=1).all():
            link = pieces.sized.request.links[index]
            message = (
                f"Link {link.source} → {link.target} cannot be routed within {link.max_delay_ms:.6g} ms for {named}."
            )
            return _constraint(f"links[{index}].max_delay_ms", message)
    return _constraint("links", f"No path of links joins {named} to nodes that can run the shared functions.")


def _constraint(limit: str, message: str) -> Reason:
    return Reason(code="constraints", message=message, limit=limit)


def _some(pieces: Pieces, sites: Mask) -> str:
    names = [pieces.sized.nodes[site] for site in np.flatnonzero(sites)]
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else "")
