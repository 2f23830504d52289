"""Translates a CAMARA or 3GPP order into a request. docs/standards.md has the mapping as a table."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator
from scipy.special import betainc

from slicewright.arrays import Mask
from slicewright.model import limits
from slicewright.model.base import parse
from slicewright.model.errors import SlicewrightError
from slicewright.model.places import Area
from slicewright.model.request import Function, Request, Template
from slicewright.model.tariffs import Tariff
from slicewright.model.templates import Templates
from slicewright.model.users import mean_count
from slicewright.planning.capacity.geography import inside
from slicewright.planning.capacity.network import Network
from slicewright.planning.sizing.branching import SizingError
from slicewright.planning.sizing.parts import chosen_sites
from slicewright_producer.api.standards.list_price import further_sites_price, list_price, sites_price
from slicewright_producer.api.standards.profiles import Profile

_PROMISE = 0.99
_CORES_PER_GBPS = 0.1  # Of the built-in gateway.
_LEAST = 1e-9  # What the ledger can count.
_COPIES = 32  # So many copies of the built-in chain make an order or fill a radio, so little is lost to rounding.
_PEAK = 3  # In standard deviations of a site's devices. A template's instance need serve no more than that.
Fields = dict[str, Any]
# JSON has one kind of number, so 200.0 is an integer.
Integral = BeforeValidator(lambda value: int(value) if isinstance(value, float) and value.is_integer() else value)


class Direction(NamedTuple):
    rate: float | None = None  # Gbit/s for each active device.
    spread: float = 0  # Its standard deviation.
    delay_ms: float | None = None  # Over the whole chain.
    total: float | None = None  # Gbit/s for the whole slice.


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
    chosen = _template(profile.template, templates) if profile.template else None
    promise = order.availability or profile.success_probability or (chosen.success_probability if chosen else _PROMISE)
    order = _shared_out(order, profile, promise)
    devices = order.devices or profile.devices
    down, up = (
        way if way.rate is not None else way._replace(rate=default)
        for way, default in ((order.downlink, profile.downlink), (order.uplink, profile.uplink))
    )
    total = {"mean": max((down.rate or 0) + (up.rate or 0), _LEAST), "std": down.spread + up.spread}
    smallest = min(filter(None, (node.capacity.get("wireless") for node in network.topology.nodes)), default=math.inf)

    def fine(active: float) -> int:
        """A power of two, so that a smaller order never books more than the counter-offer that led to it."""
        return 1 << int(math.log2(max(min(active, smallest / total["mean"]) / _COPIES, 1)))

    active = devices * order.activity
    template = chosen or _built_in(network, total, fine(active))
    users = {"distribution": "binomial", "n": devices, "p": order.activity} if order.activity < 1 else devices
    fields = template.document() | _at_sites(template, order.areas, network)
    if isinstance(template.resource_correlation, tuple):
        del fields["resource_correlation"]  # Its rows were for other demands.
    fields |= {
        "branching": "replicate",
        "users": users,
        "success_probability": promise,
        "start": order.start,
        "end": order.end,
        **dict.fromkeys(("periods", "hold_seconds", "wait_until")),
        **notes,
        "labels": fields.get("labels", {}) | notes.get("labels", {}),
    }
    sites = _site_nodes(parse(Request, fields), network)
    # Every site has an instance of the radio and a unit of its link, so these are cut to one site's devices.
    each = active / max(len(sites), 1)
    served = min(devices, _devices_per_copy(template)) if profile.template else fine(each)
    if profile.template and len(sites) > 1:
        served = min(served, 1 << math.ceil(math.log2(each + _PEAK * math.sqrt(each) + 1)))
    for function, old in zip(fields["functions"], template.functions, strict=True):
        if old.is_radio:
            function["instance"]["wireless"], function["per_user"]["wireless"] = served * total["mean"], total
    request = parse(Request, fields | {"links": _links(template, down, up, served)})
    if profile.tariff:
        return Translated(request, profile.tariff)
    if profile.template:
        price = request.income + further_sites_price(network, request, sites if order.areas else ())
    else:
        copies = math.ceil(devices / served)
        price = sites_price(network, request, sites) if sites else list_price(network.topology, request, copies)
        if network.topology.costs_per_hour:
            return Translated(request, Tariff(per_hour=price))
    return Translated(request.model_copy(update={"income": min(price, limits.MONEY)}), None)


def radios_in(network: Network, area: Area) -> list[str]:
    nodes = (network.topology.nodes[index] for index in np.flatnonzero(inside(network, area)))
    return [node.id for node in nodes if node.capacity.get("wireless")]


def _shared_out(order: Order, profile: Profile, promise: float) -> Order:
    """The order with the whole slice's throughput as rates per device, where that asks for more than they do."""
    ways = [(order.downlink, profile.downlink), (order.uplink, profile.uplink)]
    if all(way.total is None for way, _ in ways):
        return order
    stated = any(way.rate for way, _ in ways)
    counts = [way.total / rate for way, default in ways if way.total and (rate := way.rate if stated else default)]
    if counts and not order.devices:  # As many as fill it. One huge device could use only one radio.
        order = replace(order, devices=max(math.ceil(round(min(max(counts), limits.USERS), 6)), 1), activity=1)
        ways = [  # A direction that was left out does not grow with them.
            (way._replace(total=default * profile.devices) if way.rate is None and way.total is None else way, default)
            for way, default in ways
        ]
    # The booking is for as many devices as are active at once, within the promise.
    count, idle = order.devices or profile.devices, 1 - order.activity
    peak = max(bisect_left(range(count), promise, key=lambda active: betainc(count - active, active + 1, idle)), 1)
    down, up = (
        way if way.total is None else way._replace(rate=max(way.rate or 0, way.total / peak)) for way, _ in ways
    )
    return replace(order, downlink=down, uplink=up)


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


def _at_sites(template: Template, areas: tuple[Area, ...], network: Network) -> Fields:
    """The fields that spread the order's devices over the radio nodes in its areas, or else the template's sites."""
    own = template.sites
    if not areas:
        if not (own and own.users):
            return {}
        means = {node: mean_count(users) for node, users in own.users.items()}
        shares = means if any(means.values()) else dict.fromkeys(means, 1)
        return {"sites": {"function": own.function, "shares": shares}}
    radios = [function for function in template.functions if function.is_radio]
    radio = next((each for each in radios if own and each.name == own.function), radios[-1])
    sites: Fields = {"function": radio.name, "node_labels": own and own.node_labels}
    labelled = network.labelled(sites["node_labels"] or {})
    found = [_able(network, radio, labelled & inside(network, area)) for area in areas]
    nodes = list(dict.fromkeys(node for each in found for node in each))
    if len(areas) > 1 and all(found):  # A request has only one area.
        sites = {"function": radio.name, "shares": dict.fromkeys(nodes, 1)}
    else:  # An area without a site is refused by the usual rule.
        sites["area"] = next((area for area, each in zip(areas, found, strict=True) if not each), areas[0])
    within = np.any([inside(network, area) for area in areas], axis=0)
    functions = [
        each.document() | {"nodes": _able(network, each, within) or each.nodes or nodes or None}
        if each.is_radio and each is not radio
        else each.document()
        for each in template.functions
    ]
    fields: Fields = {"sites": sites, "functions": functions, "area": None, "coverage": None, "survives": None}
    if dropped := [name for name in ("coverage", "survives") if getattr(template, name)]:
        fields["labels"] = (template.labels or {}) | {"not_applied": ", ".join(dropped)}
    return fields


def _able(network: Network, function: Function, among: Mask) -> list[str]:
    """Those of these nodes that can run the function."""
    limited = [network.labelled(function.node_labels), np.isin(network.node_ids, function.nodes or network.node_ids)]
    having = (network.has(kind) for kind, amount in function.instance.items() if amount)
    return [network.node_ids[node] for node in np.flatnonzero(np.all([among, *limited, *having], axis=0))]


def _site_nodes(request: Request, network: Network) -> tuple[str, ...]:
    """Empty if it has no sites, or will be refused for its choice of them."""
    try:
        return chosen_sites(request, network) if request.sites else ()
    except SizingError:
        return ()
