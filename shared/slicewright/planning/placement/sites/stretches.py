"""From the sites' ways to the placements and routes of a plan, and back."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from slicewright.model.booking import link_key
from slicewright.model.plan import Allocation, Placement, Route, SiteService
from slicewright.planning.placement.sites.pieces import Pieces, Sizes
from slicewright.planning.placement.sites.planner import SitesEmbedding

_Carried = tuple[tuple[str, float], ...]


def site_fields(embedding: SitesEmbedding) -> dict[str, Any]:
    """The fields of an allocation that depend on the sites."""
    pieces, sizes, sized = embedding.pieces, embedding.sizes, embedding.pieces.sized
    request, names, functions = sized.request, pieces.network.node_ids, len(pieces.hosts)
    by_piece = embedding.ways[:, sizes.pieces].T.tocsr()
    by_piece.sort_indices()
    whose = list(zip((sized.nodes[site] for site in by_piece.indices.tolist()), by_piece.data.tolist(), strict=True))
    carried = {
        divmod(piece, pieces.width): tuple(whose[start:end])
        for piece, (start, end) in zip(sizes.pieces.tolist(), pairwise(by_piece.indptr.tolist()), strict=True)
    }
    placements = tuple(
        Placement(
            function=request.functions[function].name,
            node=names[node],
            instances=count,
            sites=dict(carried.get((function, node), [(names[node], 1.0)])),
        )
        for (function, node), count in sorted(embedding.instances.items())
    )
    alike: dict[tuple[int, _Carried, int], list[list[int]]] = defaultdict(list)
    for ((element, place), sites), units in zip(carried.items(), sizes.counts.tolist(), strict=True):
        if element >= functions:
            alike[element - functions, sites, units].append(pieces.ends[place].tolist())
    routes = []
    for (index, sites, units), hops in alike.items():
        link, ends = request.links[index], pieces.problem.chain.links[index]
        for path in _joined(hops, embedding, (ends.source, ends.target)):
            nodes = tuple(names[node] for node in path)
            routes.append(Route(source=link.source, target=link.target, path=nodes, units=units, sites=dict(sites)))
    kept = np.maximum(1 - sized.own_failure - sizes.failures, request.success_probability) * embedding.served
    rows = zip(sized.nodes, kept.tolist(), embedding.served.tolist(), strict=True)
    return {
        "success_probability": float(kept[embedding.served].min()),
        "placements": placements,
        "routes": tuple(routes),
        "sites": tuple(SiteService(node=node, success_probability=each, served=served) for node, each, served in rows),
        "served_share": sized.served_share(embedding.served),
    }


def _joined(hops: list[list[int]], embedding: SitesEmbedding, ends: tuple[int, int]) -> Iterator[list[int]]:
    """Hops that carry the same sites become one stretch, as far as the next host of either end."""
    yield from ([tail] for tail, head in hops if tail == head)
    left = [hop for hop in hops if hop[0] != hop[1]]
    while left:
        heads = {head for _, head in left}
        left.remove(path := next((hop for hop in left if hop[0] not in heads), left[0]))
        while not any((function, path[-1]) in embedding.instances for function in ends) and (
            hop := next((hop for hop in left if hop[0] == path[-1]), None)
        ):
            left.remove(hop)
            path = [*path, hop[1]]
        yield path


def recovered_ways(pieces: Pieces, allocation: Allocation) -> tuple[csr_array, Sizes]:
    """The ways and the counts in a plan, without whatever the request or the network no longer has."""
    network, request = pieces.network, pieces.sized.request
    elements: dict[object, int] = {function.name: index for index, function in enumerate(request.functions)}
    elements |= {(link.source, link.target): index for index, link in enumerate(request.links, len(elements))}
    found: dict[int, tuple[int, dict[str, float]]] = {}
    for placement in allocation.placements:
        element, node = elements.get(placement.function), network.node_index.get(placement.node)
        if element is not None and element != pieces.site_function and node is not None:
            found[element * pieces.width + node] = placement.instances, placement.sites or {}
    for route in allocation.routes:
        element = elements.get((route.source, route.target))
        for hop in pairwise(route.path * 2 if len(route.path) == 1 else route.path):
            if (resource := network.index.get(link_key(*hop))) is not None and element is not None:
                found[element * pieces.width + resource] = route.units, route.sites or {}
    position = {node: index for index, node in enumerate(pieces.sized.nodes)}
    entries = [
        (position[node], piece, fraction)
        for piece, (_, sites) in found.items()
        for node, fraction in sites.items()
        if node in position
    ]
    sites, columns, fractions = np.array(entries).reshape(-1, 3).T
    ways = csr_array((fractions, (sites.astype(np.int64), columns.astype(np.int64))), (len(position), pieces.count))
    counts = np.array([found[piece][0] for piece in sorted(found)], dtype=np.int64)
    return ways, Sizes(
        np.array(sorted(found), dtype=np.int64), counts.astype(np.float64), counts, np.zeros(len(position))
    )
