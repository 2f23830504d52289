"""Derives a node's traffic control from the plans that are in effect."""

from collections import defaultdict
from itertools import pairwise

from slicewright.model.base import normal_name
from slicewright.model.booking import SCALE, key_fields, link_key
from slicewright.model.errors import NotFoundError
from slicewright.model.plan import Allocation
from slicewright.model.shaping import LinkShaping, NodeShaping, SliceShaping, VirtualLinkEnds
from slicewright.service.view import View
from slicewright.slices.footprint import Ends
from slicewright.slices.lifecycle import Tick, apply
from slicewright.slices.record import SliceRecord
from slicewright.store.database import Database
from slicewright.store.slices import SliceStore


def node_shaping(database: Database, view: View, node: str) -> NodeShaping:
    snapshot, store, node = view.current()[0], SliceStore(database), normal_name(node)
    network = snapshot.network
    if node not in network.node_index:
        raise NotFoundError(f"the topology has no node {node!r:.220}")
    resources = network.arc_resource[network.arc_source == network.node_index[node]].tolist()
    holders = store.holders(network.keys[resource] for resource in resources) if resources else []
    classes: defaultdict[Ends, list[SliceShaping]] = defaultdict(list)
    for stored in store.many(sorted({name for names in holders for name in names})):
        # By the clock, so that a slice starts and ends on time although the workers are behind.
        for hop, shaping in _classes(apply(stored.record, Tick(), snapshot.now).record, node).items():
            classes[hop].append(shaping)
    links = []
    for resource in resources:
        target, bandwidth = key_fields(network.keys[resource])["target"], network.amount(resource)
        slices = tuple(classes[node, target])
        left = max(bandwidth - sum(each.rate for each in slices), 0)
        reserve = round(min(float(snapshot.reserves.reserve[resource]), left), 9)
        links.append(LinkShaping(target=target, bandwidth=bandwidth, reserve=reserve, slices=slices))
    return NodeShaping(node=node, links=tuple(links))


def _classes(record: SliceRecord, node: str) -> dict[Ends, SliceShaping]:
    if not record.slice.active:
        return {}
    prefixes, part = record.request.prefixes, record.slice.parts[record.begun - 1]
    footprint, partial = part.footprint, _partial_hops(part.allocation) if prefixes else set()
    # Prefixes do not tell virtual links apart. A class therefore measures one only where it carries all of that one
    # and nothing of another. Of several such hops the first reports, so that no moment is counted twice.
    classes, measured = {}, set[Ends]()
    for hop, carried in footprint.hops.items():
        if hop[0] != node and not prefixes:
            continue
        link, measures = next(iter(carried)), None
        whole = hop not in partial and carried == {link: footprint.supply.get(link_key(*link))}
        if prefixes and whole and link not in measured:
            measured.add(link)
            measures = VirtualLinkEnds(source=link[0], target=link[1])
        if hop[0] == node:
            rate = sum(carried.values()) / SCALE
            classes[hop] = SliceShaping(id=record.id, rate=rate, prefixes=prefixes, measures=measures)
    return classes


def _partial_hops(allocation: Allocation) -> set[Ends]:
    """Hops that some served site's traffic avoids. Stretches are sized apart, so their units do not show that."""
    served = [site.node for site in allocation.sites or () if site.served]
    return {
        hop
        for route in allocation.routes
        if any((route.sites or {}).get(site, 0) < 1 - 1e-9 for site in served)
        for hop in pairwise(route.path)
    }
