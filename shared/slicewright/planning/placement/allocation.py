"""From an embedding to the allocation in a plan, and back."""

import math
from typing import Any

from slicewright.model.plan import Allocation, Placement, Route, SinglePoint
from slicewright.model.request import Request
from slicewright.model.topology import PODS
from slicewright.planning.capacity.network import Network
from slicewright.planning.placement.problem import Embedding, Instances, Loss, Routes
from slicewright.planning.placement.sites.planner import SitesEmbedding
from slicewright.planning.placement.sites.stretches import site_fields
from slicewright.planning.sizing.sized_chain import SizedChain


def allocation_of(sized: SizedChain, network: Network, embedding: Embedding, lower_bound: float) -> Allocation:
    cost = round(float(embedding.cost), 9)
    fields = site_fields(embedding) if isinstance(embedding, SitesEmbedding) else _fields(sized, network, embedding)
    if PODS in network.node_resources:
        fields["placements"] = tuple(with_pods(network, sized.request, each) for each in fields["placements"])
    return Allocation(
        gamma=sized.size.safety_factor,
        copies=sized.copies,
        cost=cost,
        cost_lower_bound=min(round(max(float(lower_bound), 0), 9), cost),
        start=sized.request.start,
        end=sized.request.end,
        **fields,
    )


def with_pods(network: Network, request: Request, placement: Placement) -> Placement:
    """The plan records what it takes of a node's limit, since a footprint does not see the topology."""
    instance = next(each.instance for each in request.functions if each.name == placement.function)
    limited = PODS in network.topology.nodes[network.node_index[placement.node]].capacity
    pods = placement.instances if limited and instance and not instance.get(PODS) else None
    return placement.model_copy(update={"pods": pods})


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
    fields = {"success_probability": achieved, "placements": placements, "routes": routes}
    if part.survives and part.allow_single_points:
        return fields | {"single_points": tuple(single_point(network, each) for each in embedding.single_points)}
    return fields


def single_point(network: Network, loss: Loss) -> SinglePoint:
    if isinstance(loss, str):
        return SinglePoint(risk_group=loss)
    names = [network.node_ids[node] for node in loss]
    return SinglePoint(node=names[0]) if len(names) == 1 else SinglePoint(source=names[0], target=names[1])


def _loss(network: Network, point: SinglePoint) -> Loss:
    names = filter(None, (point.node, point.source, point.target))
    return point.risk_group or tuple(sorted(network.node_index.get(name, -1) for name in names))


def recovered(sized: SizedChain, network: Network, allocation: Allocation) -> Embedding:
    """The reverse of `allocation_of`, without whatever the request or the network no longer has. It has no cost."""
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
    single_points = tuple(_loss(network, point) for point in allocation.single_points or ())
    return Embedding(instances, routes, math.nan, single_points=single_points)
