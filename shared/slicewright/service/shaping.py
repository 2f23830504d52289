"""Derives a node's traffic control from the plans that are in effect."""

from collections import defaultdict

from slicewright.model.base import normal_name
from slicewright.model.booking import SCALE, key_fields
from slicewright.model.errors import NotFoundError
from slicewright.model.request import Request
from slicewright.model.shaping import Flow, LinkShaping, NodeShaping, SliceShaping, VirtualLinkEnds
from slicewright.service.flows import flows_at, whole_hops
from slicewright.service.view import View
from slicewright.slices.footprint import Ends
from slicewright.slices.lifecycle import Tick, apply
from slicewright.slices.slice import Part
from slicewright.store import off_plan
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
    flows: list[Flow] = []
    for stored in store.many(sorted({name for names in holders for name in names})):
        # By the clock, so that a slice starts and ends on time although the workers are behind.
        if (record := apply(stored.record, Tick(), snapshot.now).record).slice.active:
            part = record.slice.parts[record.begun - 1]
            flows += flows_at(node, record.request, part)
            for hop, shaping in _classes(record.request, part, node).items():
                classes[hop].append(shaping)
    links = []
    for resource in resources:
        target, bandwidth = key_fields(network.keys[resource])["target"], network.amount(resource)
        slices = tuple(classes[node, target])
        left = max(bandwidth - sum(each.rate for each in slices), 0)
        reserve = round(min(float(snapshot.reserves.reserve[resource]), left), 9)
        links.append(LinkShaping(target=target, bandwidth=bandwidth, reserve=reserve, slices=slices))
    here = {flow.slice for flow in flows}
    off = {name: tuple(at) for name, at in off_plan.nodes_by_slice(database).items() if name in here or node in at}
    return NodeShaping(node=node, links=tuple(links), flows=tuple(flows), off_plan=off)


def _classes(request: Request, part: Part, node: str) -> dict[Ends, SliceShaping]:
    prefixes, hops = request.prefixes, part.footprint.hops
    addressed = {function.name for function in request.functions if request.traffic or function.prefixes}
    # A class does not tell virtual links apart. It therefore measures one only where it carries all of that one and
    # nothing of another. Of several such hops the first reports, so that no moment is counted twice.
    measures = {
        next((hop for hop in whole if len(hops[hop]) == 1), None): VirtualLinkEnds(source=link[0], target=link[1])
        for link, whole in (whole_hops(part) if prefixes else {}).items()
        if addressed.intersection(link)
    }
    return {
        hop: SliceShaping(
            id=request.id, rate=sum(carried.values()) / SCALE, prefixes=prefixes, measures=measures.get(hop)
        )
        for hop, carried in hops.items()
        if hop[0] == node
    }
