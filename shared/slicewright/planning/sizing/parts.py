"""Sizes one part of a slice, with or without sites."""

import numpy as np

from slicewright.model.plan import Sizing
from slicewright.model.request import Request
from slicewright.planning.capacity.geography import inside, is_simple
from slicewright.planning.capacity.network import Network
from slicewright.planning.sizing.branching import SizingError, pattern_of
from slicewright.planning.sizing.hosts import host_limits
from slicewright.planning.sizing.sized_chain import SizedChain
from slicewright.planning.sizing.sized_sites import SizedSites
from slicewright.slices.slice import Part, Slice


def size_part(part: Part, method: Sizing, network: Network | None) -> SizedChain:
    """A part that has had a place keeps its sites. Raises SizingError."""
    request = part.request
    if not request.sites:
        return SizedChain.of(request, pattern_of(request), method)
    return SizedSites.among(request, part.sites or chosen_sites(request, network))


def chosen_sites(request: Request, network: Network | None) -> tuple[str, ...]:
    """Those that the request names, or else the nodes that it selects and that can run the site function."""
    sites, function = request.sites, request.functions[request.site_function]
    assert sites
    if sites.named:
        return sites.named
    if network is None:
        raise SizingError("sites", "Sites that are chosen by labels or by area need a network; name them in shares.")
    kinds = [name for name, amount in function.instance.items() if amount]
    chosen = network.labelled(sites.node_labels or {})
    for allowed in (*host_limits(network, request, function).values(), *(network.has(kind) for kind in kinds)):
        chosen &= allowed
    if sites.area:
        chosen &= inside(network, sites.area)
    if not chosen.any():
        labels = ", ".join(f"{name}={value}" for name, value in (sites.node_labels or {}).items())
        wanted = [f"has the labels {labels}"] * bool(labels) + ["lies in the area"] * bool(sites.area)
        hint = " The polygon crosses itself, or has no surface." if sites.area and not is_simple(sites.area) else ""
        message = f"No node that can run {function.name} {' and '.join(wanted) or 'exists'}, so it has no sites."
        raise SizingError("sites", message + hint)
    if fault := request.too_many_sites(int(chosen.sum())):
        raise SizingError("sites", f"It {fault}.")
    return tuple(network.node_ids[node] for node in np.flatnonzero(chosen))


def sized_ahead(slice_: Slice, now: int, method: Sizing, network: Network) -> list[Part]:
    """The parts that are not over, each with a footprint: as booked, or else as sized. Empty if it cannot be sized."""
    parts = []
    for part in slice_.ahead(now):
        if not (part.placed or part.needs):
            try:
                sized = size_part(part, method, network)
            except SizingError:
                return []
            if not sized.countable():
                return []
            part = sized.unplaced()
        parts.append(part)
    return parts
