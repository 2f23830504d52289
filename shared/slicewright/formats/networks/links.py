"""Turns a multigraph's edges into links: one for each pair of nodes and direction."""

import math
from collections import Counter
from typing import NamedTuple

from slicewright.formats.networks.attributes import Fields
from slicewright.formats.networks.graph import Graph

FIBRE_KM_PER_MS = 200
_LIGHT_KM_PER_MS = 300


class Strand(NamedTuple):
    """One edge of the file, with all its fields filled in."""

    source: str
    target: str
    directed: bool
    fields: Fields


def contradicts(length_km: float, apart_km: float) -> bool:
    """Whether a length cannot fit the distance. The margins allow for town centres, and for routes along roads."""
    return not 0.8 * apart_km - 2 <= length_km <= 5 * apart_km + 20


def is_faster_than_light(delay_ms: float, km: float) -> bool:
    return delay_ms * _LIGHT_KM_PER_MS < 0.8 * km - 2


def pair_directions(graph: Graph) -> None:
    """Reads links listed from both ends, as by LLDP, as one direction each. Merging them would double their speed."""
    hops = Counter((edge.source, edge.target) for edge in graph.edges)
    mirrored = len(hops) > 2 and all(hops[end, start] == times for (start, end), times in hops.items())
    if mirrored and not all(edge.directed for edge in graph.edges):
        graph.edges = [edge._replace(directed=True) for edge in graph.edges]
        graph.notes.append("every link is listed from both ends, so each row is read as one direction")


def merged_links(strands: list[Strand], notes: list[str], *, both_ways: bool) -> list[Fields]:
    """`both_ways` gives a link that only runs one way its other direction."""
    bundles: dict[frozenset[str], list[Strand]] = {}
    for strand in strands:
        bundles.setdefault(frozenset((strand.source, strand.target)), []).append(strand)
    links = []
    one_way = 0
    for bundle in bundles.values():
        start, end = bundle[0].source, bundle[0].target
        forward, back = ([s.fields for s in bundle if not s.directed or s.source == node] for node in (start, end))
        if not any(strand.directed for strand in bundle) or (both_ways and not back):
            links.append({"source": start, "target": end, **_merged(forward)})
            continue
        links.append({"source": start, "target": end, "directed": True, **_merged(forward)})
        if back:
            links.append({"source": end, "target": start, "directed": True, **_merged(back)})
        one_way += not back
    if len(strands) > len(links):
        notes.append(f"parallel links merged into others, adding their bandwidth: {len(strands) - len(links):,}")
    if one_way:
        notes.append(f"links that carry traffic one way only (see --both-ways): {one_way:,}")
    return links


def _merged(parallel: list[Fields]) -> Fields:
    """Parallel links as one: total bandwidth, the worst delay and price, and all risks. Drained ones are left out."""
    used = [fields for fields in parallel if not fields.get("drained")] or parallel
    if len(used) == 1:
        return used[0]
    link = used[0] | {"bandwidth": round(math.fsum(fields["bandwidth"] for fields in used), 12)}
    for name, absent in (("delay_ms", 0), ("unit_cost", 1)):
        if any(name in fields for fields in used):
            link[name] = max(fields.get(name, absent) for fields in used)
    if risks := [name for fields in used for name in fields.get("risk_groups", ())]:
        link["risk_groups"] = list(dict.fromkeys(risks))
    if loads := [fields["background"] for fields in used if "background" in fields]:
        link["background"] = {name: math.fsum(load[name] for load in loads) for name in ("mean", "std")}
    return link
