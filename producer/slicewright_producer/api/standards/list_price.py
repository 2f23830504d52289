"""The income of an order that neither a tariff nor a template prices."""

import heapq
import math

from slicewright.model import limits
from slicewright.model.request import Request
from slicewright.model.topology import Topology

_MARKUP = 2
_HOPS = 16  # The longest route that is priced.


def list_price(topology: Topology, request: Request, copies: int) -> float:
    """Twice what it would cost on the dearest hosts and links, so that no order is refused for its price alone."""
    nodes, hosts, amounts = topology.nodes, 0, 0.0
    for function in request.functions:
        for resource, amount in function.instance.items():
            having = [node for node in nodes if node.capacity.get(resource)]
            smallest = min((node.capacity[resource] for node in having), default=math.inf)
            hosts += min(copies, math.ceil(2 * copies * amount / smallest))
            amounts += copies * amount * max((node.unit_cost.get(resource, 1) for node in having), default=0)
    route = math.fsum(heapq.nlargest(_HOPS, (link.unit_cost for link in topology.links)))
    route = max(route, *(node.loopback.unit_cost if node.loopback else 0 for node in nodes))
    amounts += route * copies * math.fsum(link.instance for link in request.links)
    fixed = math.fsum(heapq.nlargest(hosts, (node.fixed_cost for node in nodes)))
    return min(math.ceil(100 * _MARKUP * (fixed + amounts)) / 100, limits.MONEY)
