"""Derives a node's traffic control from the plans that are in effect."""

from collections import defaultdict
from itertools import pairwise

from slicewright.lifecycle.commands import Tick
from slicewright.lifecycle.machine import apply
from slicewright.model.base import normal_name
from slicewright.model.booking import SCALE, key_fields, units_up
from slicewright.model.errors import NotFoundError
from slicewright.model.plan import Route
from slicewright.model.records import SliceRecord
from slicewright.model.shaping import LinkShaping, NodeShaping, SliceShaping, VirtualLinkEnds
from slicewright.service.view import View
from slicewright.store.database import Database
from slicewright.store.slices import SliceStore

Hop = tuple[str, str]


def node_shaping(database: Database, view: View, node: str) -> NodeShaping:
    snapshot, store, node = view.current()[0], SliceStore(database), normal_name(node)
    network = snapshot.network
    if node not in network.node_index:
        raise NotFoundError(f"the topology has no node {node!r:.220}")
    resources = network.arc_resource[network.arc_source == network.node_index[node]].tolist()
    holders = store.holders(network.keys[resource] for resource in resources) if resources else []
    classes: defaultdict[Hop, list[SliceShaping]] = defaultdict(list)
    for stored in store.many(sorted({name for names in holders for name in names})):
        # By the clock, so that a slice starts and ends on time although the workers are behind.
        for hop, shaping in _classes(apply(stored.record, Tick(), snapshot.now).record).items():
            classes[hop].append(shaping)
    links = []
    for resource in resources:
        target, bandwidth = key_fields(network.keys[resource])["target"], network.amount(resource)
        slices = tuple(classes[node, target])
        left = max(bandwidth - sum(each.rate for each in slices), 0)
        reserve = round(min(float(snapshot.reserves.reserve[resource]), left), 9)
        links.append(LinkShaping(target=target, bandwidth=bandwidth, reserve=reserve, slices=slices))
    return NodeShaping(node=node, links=tuple(links))


def _classes(record: SliceRecord) -> dict[Hop, SliceShaping]:
    if not record.plan.active:
        return {}
    request, routes = record.request, record.plan.allocations()[record.begun - 1].routes
    rates = {(link.source, link.target): units_up(link.instance) for link in request.links}
    carried: defaultdict[Hop, list[Route]] = defaultdict(list)
    for route in routes:
        for hop in pairwise(route.path):
            carried[hop].append(route)
    # Prefixes do not tell virtual links apart. A class therefore measures one only where it carries all of that one
    # and nothing of another. Of several such hops the first reports, so that no moment is counted twice.
    classes, measured = {}, set[tuple[str, str]]()
    for hop, here in carried.items():
        ends, measures = (here[0].source, here[0].target), None
        if request.prefixes and ends not in measured and here == [r for r in routes if (r.source, r.target) == ends]:
            measured.add(ends)
            measures = VirtualLinkEnds(source=ends[0], target=ends[1])
        rate = sum(rates[route.source, route.target] * route.units for route in here) / SCALE
        classes[hop] = SliceShaping(id=record.id, rate=rate, prefixes=request.prefixes, measures=measures)
    return classes
