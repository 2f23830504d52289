"""Translates a CAMARA or 3GPP order into a request. docs/standards.md has the mapping as a table."""

import heapq
import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from slicewright.model import limits
from slicewright.model.base import parse
from slicewright.model.errors import SlicewrightError
from slicewright.model.places import Area
from slicewright.model.request import Request, Template
from slicewright.model.tariffs import Tariff
from slicewright.model.templates import Templates
from slicewright.model.topology import Topology
from slicewright.planning.capacity.geography import inside
from slicewright.planning.capacity.network import Network
from slicewright_producer.api.standards.profiles import Profile

_PROMISE = 0.99
_CORES_PER_GBPS = 0.1  # Of the built-in gateway.
_LEAST = 1e-9  # What the ledger can count.
_COPIES = 32  # So many copies of the built-in chain make an order or fill a radio, so little is lost to rounding.
Fields = dict[str, Any]

_MARKUP = 2
_HOPS = 16  # The longest route that is priced.


class Direction(NamedTuple):
    rate: float | None = None  # Gbit/s for each active device.
    spread: float = 0  # Its standard deviation.
    delay_ms: float | None = None  # Over the whole chain.


@dataclass(frozen=True)
class Order:
    """What both standards can ask for. The operator's profile fills in the fields that are None."""

    devices: int | None
    downlink: Direction
    uplink: Direction
    areas: tuple[Area, ...] = ()
    start: datetime | None = None
    end: datetime | None = None
    activity: float = 1
    availability: float | None = None


class Translated(NamedTuple):
    request: Request
    tariff: Tariff | None


def translate(order: Order, profile: Profile, templates: Templates, network: Network, **notes: Any) -> Translated:
    """`notes` are further fields of the request, such as its id."""
    devices = order.devices or profile.devices
    down, up = (
        way if way.rate is not None else way._replace(rate=default)
        for way, default in ((order.downlink, profile.downlink), (order.uplink, profile.uplink))
    )
    total = {"mean": max((down.rate or 0) + (up.rate or 0), _LEAST), "std": down.spread + up.spread}
    if profile.template:
        template = _template(profile.template, templates)
        served = min(devices, _devices_per_copy(template))
    else:
        # A power of two, so that a smaller order never books more than the counter-offer that led to it.
        smallest = min(
            filter(None, (node.capacity.get("wireless") for node in network.topology.nodes)), default=math.inf
        )
        served = 2 ** int(math.log2(max(min(devices * order.activity, smallest / total["mean"]) / _COPIES, 1)))
        template = _built_in(network, total, served)
    fields = template.document()
    for function, old in zip(fields["functions"], template.functions, strict=True):
        if old.is_radio:
            function["instance"]["wireless"], function["per_user"]["wireless"] = served * total["mean"], total
    if isinstance(template.resource_correlation, tuple):
        del fields["resource_correlation"]  # Its rows were for other demands.
    users = {"distribution": "binomial", "n": devices, "p": order.activity} if order.activity < 1 else devices
    fields |= {
        "links": _links(template, down, up, served),
        "branching": "replicate",
        "users": users,
        "success_probability": order.availability or profile.success_probability or template.success_probability,
        "start": order.start,
        "end": order.end,
        **dict.fromkeys(("periods", "hold_seconds", "wait_until")),
        **_confined(fields, template, order.areas, network),
    }
    labels = fields.get("labels", {}) | notes.pop("labels", {})
    request = parse(Request, fields | notes | {"labels": labels})
    if profile.tariff or profile.template:
        return Translated(request, profile.tariff)
    price = list_price(network.topology, request, math.ceil(devices / served))
    if network.topology.costs_per_hour:
        return Translated(request, Tariff(per_hour=price))
    return Translated(request.model_copy(update={"income": price}), None)


def radios_in(network: Network, area: Area) -> list[str]:
    nodes = (network.topology.nodes[index] for index in np.flatnonzero(inside(network, area)))
    return [node.id for node in nodes if node.capacity.get("wireless")]


def _template(name: str, templates: Templates) -> Template:
    template = parse(Template, templates[name]) if name in templates else None
    if not (template and any(function.is_radio for function in template.functions)):
        fault = "has no function that uses wireless" if template else "does not exist"
        raise SlicewrightError(f"the operator's profile names the template {name!r}, which {fault}", code="bad_profile")
    return template


def _devices_per_copy(template: Template) -> int:
    loads = ((f.instance, name, load.mean) for f in template.functions for name, load in f.per_user.items())
    served = (instance[name] / mean for instance, name, mean in loads if mean and name != "wireless")
    return max(int(min(served, default=1)), 1)


def _built_in(network: Network, total: dict[str, float], served: int) -> Template:
    """A radio function, and a gateway if some node has cores for one."""
    functions: list[Fields] = [{"name": "radio", "instance": {"wireless": 1}, "per_user": {"wireless": total}}]
    links = []
    if any(node.capacity.get("cpu") for node in network.topology.nodes):
        cpu = {"mean": max(total["mean"] * _CORES_PER_GBPS, _LEAST), "std": total["std"] * _CORES_PER_GBPS}
        functions.insert(0, {"name": "gateway", "instance": {"cpu": served * cpu["mean"]}, "per_user": {"cpu": cpu}})
        links.append({"source": "gateway", "target": "radio", "instance": 1})
    fields = {"income": 0, "success_probability": _PROMISE, "users": 1, "user_correlation": 0}
    return parse(Template, fields | {"functions": functions, "links": links})


def _links(template: Template, down: Direction, up: Direction, served: int) -> list[Fields]:
    """Each of the template's links in both directions. Along any way to a radio, the delays add up to the budget."""
    import networkx as nx  # Not at every start of the API.

    graph = nx.Graph([(link.source, link.target) for link in template.links])
    graph.add_nodes_from(function.name for function in template.functions)
    depth = nx.multi_source_dijkstra_path_length(graph, [f.name for f in template.functions if f.is_radio])
    towards, caps = nx.DiGraph(), dict[tuple[str, str], float]()
    for link in template.links:
        far, near = sorted((link.source, link.target), key=lambda name: (-depth.get(name, 0), name))
        towards.add_edge(far, near)
        if link.max_delay_ms is not None:
            caps[far, near] = min(link.max_delay_ms, caps.get((far, near), math.inf))
    # The template's own limits, if every link has one, say which links need more of the budget.
    weights = caps if len(caps) == len(towards.edges) and any(caps.values()) else dict.fromkeys(towards.edges, 1.0)
    nx.set_edge_attributes(towards, weights, "weight")
    longest = nx.dag_longest_path_length(towards)
    links = []
    for ends, weight in weights.items():
        for (source, target), way in ((ends, down), (ends[::-1], up)):
            share = math.inf if way.delay_ms is None else way.delay_ms * weight / longest
            limit, rate = min(share, caps.get(ends, math.inf)), max(way.rate or 0, _LEAST)
            links.append(
                {
                    "source": source,
                    "target": target,
                    "instance": served * rate,
                    "per_user": {"mean": rate, "std": way.spread},
                    "max_delay_ms": limit if limit < math.inf else None,
                }
            )
    return links


def _confined(fields: Fields, template: Template, areas: tuple[Area, ...], network: Network) -> Fields:
    """Confines the radios to the ordered areas. A request has only one, so several become a list of radio nodes."""
    found = [radios_in(network, area) for area in areas]
    if len(areas) < 2 or not all(found):
        # An area without a radio node is refused by the usual rule, which names the nearest.
        empty = (area for area, nodes in zip(areas, found, strict=True) if not nodes)
        return {"area": next(empty, areas[0])} if areas else {}
    nodes = list(dict.fromkeys(node for each in found for node in each))
    functions = [
        function | {"nodes": [n for n in nodes if n in (old.nodes or nodes)] or old.nodes} if old.is_radio else function
        for function, old in zip(fields["functions"], template.functions, strict=True)
    ]
    usable = all(set(old.nodes or nodes) & set(nodes) for old in template.functions if old.is_radio)
    return {"functions": functions, "area": None if usable else areas[0]}


def list_price(topology: Topology, request: Request, copies: int) -> float:
    """The income without a tariff or template: twice the cost on the dearest hosts and links, so it always pays."""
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
