"""Edits to a topology. Each returns a new, validated one, for `Client.set_topology`."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from itertools import combinations
from typing import Any

from slicewright.model.base import nearest, normal_name, parse
from slicewright.model.errors import InputError
from slicewright.model.topology import Link, Node, Topology, Window

Ends = tuple[str, str]


def add(topology: Topology, fragment: object, source: str = "") -> Topology:
    """With the `nodes` and `links` of `fragment`. One with the same id, or the same ends, is replaced."""
    if not isinstance(fragment, Mapping) or not fragment or fragment.keys() - {"nodes", "links"}:
        raise InputError(f"{source}: expected a mapping with only nodes and links")
    document = topology.document()
    for field, identity in (("nodes", _node_identity), ("links", _link_identity)):
        new = fragment.get(field) or []
        if not isinstance(new, list):
            raise InputError(f"{source}: {field}: expected a list")
        replaced = {identity(item) for item in new if isinstance(item, Mapping)}
        # The new ones come first, so that an error's index is the one in the user's file.
        document[field] = new + [item for item in document[field] if identity(item) not in replaced]
    return parse(Topology, document, source)


def remove(topology: Topology, nodes: Iterable[str] = (), links: Iterable[Ends] = ()) -> Topology:
    """Without these links, and without these nodes and their links."""
    document = topology.document()
    gone, cut = {node["id"] for node in _nodes(document, nodes)}, set(map(_link_identity, _links(document, links)))
    document["nodes"] = [node for node in document["nodes"] if node["id"] not in gone]
    document["links"] = [
        link
        for link in document["links"]
        if _link_identity(link) not in cut and gone.isdisjoint((link["source"], link["target"]))
    ]
    return parse(Topology, document)


def drain(
    topology: Topology,
    nodes: Iterable[str] = (),
    links: Iterable[Ends] = (),
    drained: bool = True,
    *,
    risk_groups: Iterable[str] = (),
) -> Topology:
    """With these nodes and links, and all in these risk groups, closed to slices, or open again."""
    document = topology.document()
    for item in _chosen(document, nodes, links, risk_groups):
        item["drained"] = drained
    return parse(Topology, document)


def schedule_maintenance(
    topology: Topology,
    nodes: Iterable[str] = (),
    links: Iterable[Ends] = (),
    *,
    start: object,
    end: object,
    risk_groups: Iterable[str] = (),
) -> Topology:
    """With these nodes and links closed to slices over [start, end)."""
    document, window = topology.document(), parse(Window, {"start": start, "end": end})
    for item in _chosen(document, nodes, links, risk_groups):
        item["maintenance"] = [each.document() for each in (*_windows(item), window)]
    return parse(Topology, document)


def cancel_maintenance(
    topology: Topology,
    nodes: Iterable[str] = (),
    links: Iterable[Ends] = (),
    *,
    start: object,
    end: object,
    risk_groups: Iterable[str] = (),
) -> Topology:
    """Without the window [start, end) of these nodes and links, or else without the windows that lie within it.

    One that reaches beyond that time is cut short, unless it overlaps one that is cancelled: then it stays whole.
    """
    document, gap = topology.document(), parse(Window, {"start": start, "end": end})
    for item in _chosen(document, nodes, links, risk_groups):
        item["maintenance"] = [each.document() for each in _without(_windows(item), gap)] or None
    return parse(Topology, document)


def _windows(item: dict[str, Any]) -> list[Window]:
    return [Window.model_validate(window) for window in item.get("maintenance") or ()]


def _without(windows: list[Window], gap: Window) -> list[Window]:
    gone = [gap] if gap in windows else [each for each in windows if gap.start <= each.start and each.end <= gap.end]
    kept = [each for each in windows if each not in gone]
    cut = [each for each in kept if _overlap(each, gap) and not any(_overlap(each, other) for other in gone)]
    if any(_overlap(one, other) for one, other in combinations(cut, 2)):
        raise InputError(f"that time is a part of {len(cut)} windows of maintenance; cancel one by its start and end")
    spans: list[tuple[datetime, datetime]] = []
    for each in kept:
        spans += [(each.start, gap.start), (gap.end, each.end)] if each in cut else [(each.start, each.end)]
    return [Window(start=first, end=last) for first, last in spans if first < last]


def _overlap(one: Window, other: Window) -> bool:
    return one.start < other.end and other.start < one.end


def named(
    topology: Topology, nodes: Iterable[str] = (), links: Iterable[Ends] = (), risk_groups: Iterable[str] = ()
) -> list[Node | Link]:
    """Internal. These nodes and links as they stand."""
    chosen = _chosen(topology.document(), nodes, links, risk_groups)
    return [Node.model_validate(item) if "id" in item else Link.model_validate(item) for item in chosen]


def resize_node(topology: Topology, node: str, capacity: Mapping[str, float | str]) -> Topology:
    """With new amounts of the resources named."""
    document = topology.document()
    _nodes(document, [node])[0]["capacity"].update(capacity)
    return parse(Topology, document)


def resize_link(topology: Topology, ends: Ends, bandwidth: float | str) -> Topology:
    document = topology.document()
    _links(document, [ends])[0]["bandwidth"] = bandwidth
    return parse(Topology, document)


def _chosen(
    document: dict[str, Any], nodes: Iterable[str], links: Iterable[Ends], risk_groups: Iterable[str]
) -> list[dict[str, Any]]:
    """Each once, so that one which is named twice does not lose a second window."""
    items = _nodes(document, nodes) + _links(document, links) + _members(document, risk_groups)
    return list({id(item): item for item in items}.values())


def _members(document: dict[str, Any], names: Iterable[str]) -> list[dict[str, Any]]:
    groups: dict[str, list[dict[str, Any]]] = {}
    for item in document["nodes"] + document["links"]:
        for name in item.get("risk_groups", ()):
            groups.setdefault(name, []).append(item)
    try:
        return [item for name in names for item in groups[normal_name(name)]]
    except KeyError as error:
        raise InputError(f"unknown risk group {error.args[0]!r:.220}; {nearest(error.args[0], groups)}") from None


def _nodes(document: dict[str, Any], names: Iterable[str]) -> list[dict[str, Any]]:
    nodes: dict[str, dict[str, Any]] = {node["id"]: node for node in document["nodes"]}
    try:
        return [nodes[normal_name(name)] for name in names]
    except KeyError as error:
        raise InputError(f"unknown node {error.args[0]!r}; {nearest(error.args[0], nodes)}") from None


def _links(document: dict[str, Any], pairs: Iterable[Ends]) -> list[dict[str, Any]]:
    links = {(link["source"], link["target"]): link for link in document["links"]}
    links |= {ends[::-1]: link for ends, link in links.items() if not link["directed"]}
    try:
        return [links[normal_name(source), normal_name(target)] for source, target in pairs]
    except KeyError as error:
        raise InputError("there is no link from {!r} to {!r}".format(*error.args[0])) from None


def _node_identity(node: Mapping[str, Any]) -> object:
    return str(node.get("id"))


def _link_identity(link: Mapping[str, Any]) -> object:
    ends = (str(link.get("source")), str(link.get("target")))
    return ends if link.get("directed") else frozenset(ends)
