"""From an embedding to the allocation in a plan, and back."""

from typing import Any

from slicewright.model.plan import Allocation, Placement, Route
from slicewright.planning.capacity.network import Network
from slicewright.planning.placement.problem import Embedding, Instances, Routes
from slicewright.planning.placement.sites.planner import SitesEmbedding
from slicewright.planning.placement.sites.stretches import site_fields
from slicewright.planning.sizing.sized_chain import SizedChain


def allocation_of(sized: SizedChain, network: Network, embedding: Embedding, lower_bound: float) -> Allocation:
    cost = round(float(embedding.cost), 9)
    return Allocation(
        gamma=sized.size.safety_factor,
        copies=sized.copies,
        cost=cost,
        cost_lower_bound=min(round(max(float(lower_bound), 0), 9), cost),
        start=sized.request.start,
        end=sized.request.end,
        **(site_fields(embedding) if isinstance(embedding, SitesEmbedding) else _fields(sized, network, embedding)),
    )


def _fields(sized: SizedChain, network: Network, embedding: Embedding) -> dict[str, Any]:
    part, names = sized.request, network.node_ids
    achieved = sized.size.success_probability
    if sized.copies > sized.size.copies:
        achieved = max(achieved, sized.resized(sized.copies).size.success_probability)
    placements = tuple(
        Placement(function=part.functions[f].name, node=names[node], instances=n * sized.pattern.group_size[f])
        for (f, node), n in sorted(embedding.instances.items())
    )
    routes = tuple(
        Route(
            source=part.links[link].source,
            target=part.links[link].target,
            path=tuple(names[node] for node in path),
            units=units,
        )
        for (link, path), units in sorted(embedding.routes.items())
    )
    return {"success_probability": achieved, "placements": placements, "routes": routes}


def recovered(sized: SizedChain, network: Network, allocation: Allocation) -> tuple[Instances, Routes]:
    """The reverse of `allocation_of`, without whatever the request or the network no longer has."""
    functions = {function.name: index for index, function in enumerate(sized.request.functions)}
    links = {(link.source, link.target): index for index, link in enumerate(sized.request.links)}
    instances: Instances = {}
    for placement in allocation.placements:
        function, node = functions.get(placement.function), network.node_index.get(placement.node)
        if function is not None and node is not None:
            instances[function, node] = placement.instances // sized.pattern.group_size[function]
    routes: Routes = {}
    for route in allocation.routes:
        if (route.source, route.target) in links and all(name in network.node_index for name in route.path):
            path = tuple(network.node_index[name] for name in route.path)
            routes[links[route.source, route.target], path] = route.units
    return instances, routes
