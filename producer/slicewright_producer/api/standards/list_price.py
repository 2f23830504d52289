"""What an order earns when the operator has given no tariff for it. Internal, but for `list_price`."""

import heapq
import math
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from scipy.sparse import eye_array

from slicewright.model import limits
from slicewright.model.clock import ticks
from slicewright.model.request import Request
from slicewright.model.topology import Topology
from slicewright.planning.admission.valuation import Valuation
from slicewright.planning.capacity.network import Network
from slicewright.planning.sizing.branching import pattern_of
from slicewright.planning.sizing.copies import Size
from slicewright.planning.sizing.sized_sites import SizedSites, rounded_up

_MARKUP = 2
_HOPS = 16  # The longest route that is priced.


def list_price(topology: Topology, request: Request, copies: int) -> float:
    """The income without a tariff or template: twice the cost on the dearest hosts and links, so it always pays."""
    return _price(topology, request, [copies] * (len(request.functions) + len(request.links)), ())


def sites_price(network: Network, request: Request, sites: tuple[str, ...]) -> float:
    """The list price for sites with equal shares, as if they could share nothing: delay limits may see to that."""
    sized = SizedSites(request, pattern_of(request), Size(0, 0, 0), nodes=sites)
    users = sized.users.at(eye_array(1, len(sites), format="csr"))
    risk = np.array([(1 - request.success_probability) / (_HOPS * len(sized.loads))])
    counts = [len(sites) * int(rounded_up(sized.needs(element, users, risk))[0]) for element in range(len(sized.loads))]
    return _price(network.topology, request, counts, sites)


def further_sites_price(network: Network, request: Request, sites: Sequence[str]) -> float:
    """A template's income is for one place. This adds the list price of being at all the others too."""
    fixed = sorted(float(network.fixed_cost[network.node_index[site]]) for site in sites)[:-1]
    return _marked_up(math.fsum(fixed) * Valuation(ticks(datetime.now(UTC)), network.cost_horizon).weight(request))


def _price(topology: Topology, request: Request, counts: list[int], sites: Sequence[str]) -> float:
    """`counts` has the instances of each function, and then the units of each link."""
    nodes, hosts, amounts, functions = topology.nodes, 0, 0.0, len(request.functions)
    for index, (function, count) in enumerate(zip(request.functions, counts[:functions], strict=True)):
        for resource, amount in function.instance.items():
            having = [node for node in nodes if node.capacity.get(resource)]
            smallest = min((node.capacity[resource] for node in having), default=math.inf)
            if not (sites and index == request.site_function):
                hosts += min(count, max(math.ceil(2 * count * amount / smallest), len(sites)))
            amounts += count * amount * max((node.unit_cost.get(resource, 1) for node in having), default=0)
    route = math.fsum(heapq.nlargest(_HOPS, (link.unit_cost for link in topology.links)))
    route = max(route, *(node.loopback.unit_cost if node.loopback else 0 for node in nodes))
    units = zip(request.links, counts[functions:], strict=True)
    amounts += route * math.fsum(count * link.instance for link, count in units)
    named = set(sites)
    others = heapq.nlargest(hosts, (node.fixed_cost for node in nodes if node.id not in named))
    return _marked_up(math.fsum([amounts, *others, *(node.fixed_cost for node in nodes if node.id in named)]))


def _marked_up(cost: float) -> float:
    return min(math.ceil(100 * _MARKUP * cost) / 100, limits.MONEY)
