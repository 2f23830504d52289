"""Edits to a topology. Each returns a new, validated one, for `Client.set_topology`."""

from collections.abc import Iterable, Mapping
from typing import Any

from slicewright.model.base import nearest, parse
from slicewright.model.errors import InputError
from slicewright.model.topology import Topology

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
    gone, cut = {_node(document, name)["id"] for name in nodes}, [_link(document, ends) for ends in links]
    document["nodes"] = [node for node in document["nodes"] if node["id"] not in gone]
    document["links"] = [
        link for link in document["links"] if link not in cut and not gone & {link["source"], link["target"]}
    ]
    return parse(Topology, document)


def drain(topology: Topology, nodes: Iterable[str] = (), links: Iterable[Ends] = (), drained: bool = True) -> Topology:
    """With these nodes and links closed to slices, or open again."""
    document = topology.document()
    for item in [_node(document, name) for name in nodes] + [_link(document, ends) for ends in links]:
        item["drained"] = drained
    return parse(Topology, document)


def resize_node(topology: Topology, node: str, capacity: Mapping[str, float | str]) -> Topology:
    """With new amounts of the resources named."""
    document = topology.document()
    _node(document, node)["capacity"].update(capacity)
    return parse(Topology, document)


def resize_link(topology: Topology, ends: Ends, bandwidth: float | str) -> Topology:
    document = topology.document()
    _link(document, ends)["bandwidth"] = bandwidth
    return parse(Topology, document)


def _node(document: dict[str, Any], name: str) -> dict[str, Any]:
    nodes: dict[str, dict[str, Any]] = {node["id"]: node for node in document["nodes"]}
    if name not in nodes:
        raise InputError(f"unknown node {name!r}; {nearest(name, nodes)}")
    return nodes[name]


def _link(document: dict[str, Any], ends: Ends) -> dict[str, Any]:
    for link in document["links"]:
        if (link["source"], link["target"]) in ([ends] if link["directed"] else [ends, ends[::-1]]):
            found: dict[str, Any] = link
            return found
    raise InputError(f"there is no link from {ends[0]!r} to {ends[1]!r}")


def _node_identity(node: Mapping[str, Any]) -> object:
    return str(node.get("id"))


def _link_identity(link: Mapping[str, Any]) -> object:
    ends = (str(link.get("source")), str(link.get("target")))
    return ends if link.get("directed") else frozenset(ends)
