"""Says why sites cannot be served, and names the cell, host or link that binds."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slicewright.arrays import Ints, Mask
from slicewright.model.base import nearest
from slicewright.model.booking import key_label
from slicewright.model.plan import Reason
from slicewright.model.request import Request
from slicewright.model.wording import some
from slicewright.planning.admission.reasons.constraints import impossible_limit
from slicewright.planning.admission.reasons.explanation import closure_note
from slicewright.planning.admission.reasons.missing import LISTED
from slicewright.planning.capacity.network import UNLIMITED
from slicewright.planning.placement.auto.graph import leaf_arcs
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.shortfalls import (
    at_place,
    capable,
    function_shortfall,
    in_words,
    place_key,
    shortfall,
)
from slicewright.planning.placement.sites.assignment import DELAY_WEIGHTS, delay_weights
from slicewright.planning.placement.sites.pieces import Pieces
from slicewright.planning.placement.sites.planner import Blocked, Obstacles, SitesEmbedding, Start, place_sites
from slicewright.planning.placement.sites.routing import Routing, search_prices

_NAMED = 3  # Sites in a message.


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
    pieces, network, lost = embedding.pieces, embedding.pieces.network, ~embedding.served
    why, count = _obstacle(pieces, embedding.obstacles), int(lost.sum())
    if (removed := pieces.site_nodes < 0).any():  # It was there at admission, so the name is no typing error.
        why = _constraint("sites", f"The network no longer has {_some(pieces, removed)}.")
    keys = [place_key(each) for each in why.shortfalls or ()]
    drains = [network.out_of_service(key) for key in keys if key and network.drained[network.index[key]]]
    amounts = "" if drains and len(drains) == len(keys) else f" {why.message}"  # Of a drained place they say nothing.
    lead = f"{count:,} of its {len(lost):,} sites {'is' if count == 1 else 'are'} not served: {_some(pieces, lost)}."
    return why.model_copy(update={"message": lead + amounts + closure_note("Now", [*dict.fromkeys(drains)])})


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
    """The message names where the best attempt overflowed. A shortfall does so only if no attempt could avoid it."""
    network, room, short = pieces.network, pieces.problem.room, short[:LISTED]
    found = [
        at_place(shortfall("", needed, int(room[at]), function), network.keys[at]) for at, needed, function in short
    ]
    avoidable = _avoidable(pieces, [at for at, _, function in short if not function])
    nowhere = dict.fromkeys(("node", "source", "target"))
    shortfalls = [
        each.model_copy(update=nowhere if at in avoidable else {}) for each, (at, *_) in zip(found, short, strict=True)
    ]
    lead = "Not enough room, even where it came closest" if avoidable else "Not enough room"
    return Reason(code="no_capacity", message=f"{lead}: {in_words(found)}.", shortfalls=tuple(shortfalls))


def _avoidable(pieces: Pieces, resources: list[int]) -> set[int]:
    """Those without which every site would still have a way, given room on all else that is in service."""

    def all_have_ways(without: list[int]) -> bool:
        room = np.where(pieces.network.drained, 0, UNLIMITED)
        room[without] = 0
        rest = Pieces(replace(pieces.problem, room=room), pieces.sized)
        prices = search_prices(rest, np.zeros(0, dtype=np.int64))
        costs = np.hstack([Routing(rest, prices, weight).costs for weight in delay_weights(rest)])
        return bool((costs.min(axis=1, initial=math.inf) < prices.closed).all())

    up, down = (arcs[pieces.site_nodes] for arcs in leaf_arcs(pieces.network))
    tails = pieces.network.arc_resource[[*up[up >= 0], *down[up >= 0]]]
    others = [resource for resource in resources if resource not in tails]
    if len(others) > 1 and all_have_ways(others):
        return set(others)
    return {resource for resource in others if all_have_ways([resource])}


def _stranded(pieces: Pieces, stranded: Mask) -> Reason:
    """Every way from these sites is cut, too slow, or without room for one instance or unit."""
    network, request, sites = pieces.network, pieces.sized.request, np.flatnonzero(stranded)
    prices, named = search_prices(pieces, sites[:0]), _some(pieces, stranded)
    routing = Routing(pieces, prices, DELAY_WEIGHTS[-1])
    for site in sites[np.isfinite(routing.costs[sites]).any(axis=1)][:1]:
        way = routing.ways(np.array([site]), routing.costs[[site]].argmin(axis=1))
        if not pieces.closed[way.indices].any():
            message = f"No one way has room for {named}, and divided among several its traffic could take too long."
            return _constraint(
                next((field for field, _, limit in _delay_limits(request) if limit is not None), "sites"), message
            )
        takes = pieces.takes[way.indices[pieces.closed[way.indices]]].tocoo()
        full = takes.col[takes.data > pieces.room[takes.col]].tolist()
        full.sort(key=lambda each: pieces.sized.nodes[site] not in network.keys[each].split("\t"))  # Its own first.
        causes = [
            network.out_of_service(key) if network.drained[each] else f"{key_label(key)} is full or closed"
            for each in full
            for key in [network.keys[each]]
        ]
        message = f"Every way from {named} lacks room. On the shortest, {(causes or ['a host is full'])[0]}."
        return Reason(code="no_capacity", message=message)
    links = list(request.links)
    for index, (field, subject, limit) in enumerate(_delay_limits(request)):
        if limit is None:
            continue
        links[index : index + 1] = [each.model_copy(update={"max_delay_ms": None}) for each in links[index : index + 1]]
        budget = request.max_delay_ms if index < len(links) else None
        looser = replace(
            pieces.sized, request=request.model_copy(update={"links": tuple(links), "max_delay_ms": budget})
        )
        lifted = Pieces(replace(pieces.problem, chain=looser.chain(network)), pieces.sized)
        if np.isfinite(Routing(lifted, prices, DELAY_WEIGHTS[-1]).costs[sites]).any(axis=1).all():
            return _constraint(field, f"{subject} cannot be routed within {limit:.6g} ms for {named}.")
    return _constraint("links", f"No path of links joins {named} to nodes that can run the shared functions.")


def _delay_limits(request: Request) -> list[tuple[str, str, float | None]]:
    """The field, the subject and the value: for each link, and last for the whole chain."""
    own = [
        (f"links[{index}].max_delay_ms", f"Link {link.source} → {link.target}", link.max_delay_ms)
        for index, link in enumerate(request.links)
    ]
    return [*own, ("max_delay_ms", "Its chain", request.max_delay_ms)]


def _constraint(limit: str, message: str) -> Reason:
    return Reason(code="constraints", message=message, limit=limit)


def _some(pieces: Pieces, sites: Mask) -> str:
    return some((pieces.sized.nodes[site] for site in np.flatnonzero(sites)), _NAMED)
