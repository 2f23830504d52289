"""Topologies to and from NetworkX graphs."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import networkx as nx

from slicewright.formats.arguments import Source, model_of, plain
from slicewright.formats.networks.convert import to_topology
from slicewright.formats.networks.defaults import Defaults, given
from slicewright.formats.networks.graph import Attributes, Edge, Graph, Vertex, id_text, is_yes
from slicewright.formats.networks.review import doubts_about
from slicewright.model.base import Input, parse
from slicewright.model.errors import InputError
from slicewright.model.topology import Node, Topology

_ORDER = "link_order"  # A graph keeps neither the order of its edges nor, if undirected, which end came first.
_logger = logging.getLogger(__name__)


def to_networkx(topology: Topology | Source) -> nx.Graph:
    """A graph with the fields of the network, its nodes and its links as attributes.

    If any link is directed it is a DiGraph, in which a two-way link is two edges with `directed=False`.
    """
    network = model_of(Topology, topology, "topology")
    graph = nx.DiGraph() if any(link.directed for link in network.links) else nx.Graph()
    graph.graph.update(network.model_dump(exclude={"nodes", "links"}, exclude_none=True))
    graph.graph[_ORDER] = [(link.source, link.target) for link in network.links]
    graph.add_nodes_from((node.id, node.model_dump(exclude={"id"}, exclude_none=True)) for node in network.nodes)
    graph.add_edges_from(
        (*ends, link.model_dump(exclude={"source", "target"}, exclude_none=True))
        for link in network.links
        for ends in link.directions()
    )
    return graph


def from_networkx(graph: nx.Graph, defaults: Defaults | Source | None = None) -> Topology:
    """A topology of any graph, read as `topology import` reads a file, with the same `defaults`.

    What was filled in or changed is logged at the level INFO, and implausible amounts at WARNING.
    Bad input raises InputError.
    """
    if not isinstance(graph, nx.Graph):
        raise InputError(f"graph: expected a NetworkX graph, got {graph!r:.60}")
    fallback = model_of(Defaults, {} if defaults is None else defaults, "defaults")
    own = _attributes(graph.graph, "graph")
    with suppress(InputError):  # A name that is valid as it stands is not tidied.
        fallback = fallback.model_copy(
            update={"name": fallback.name or parse(Defaults, {"name": own.get("name")}).name}
        )
    keys = {node: str(index) for index, node in enumerate(graph)}
    ids = _ids(keys)
    order = _order(own)
    described = Graph("graph", own, defaults_advice="pass defaults, such as {'link': {'bandwidth': '10 Gbps'}}")
    described.vertices += (_vertex(keys[node], node, attributes) for node, attributes in graph.nodes(data=True))
    for start, end, directed, attributes in _edges(graph):
        if not directed and (ids[keys[end]], ids[keys[start]]) in order:
            start, end = end, start
        # We wrote these in Gbit/s, so their unit is not guessed from their size.
        is_ours = _ORDER in own and isinstance(attributes.get("bandwidth"), float | int)
        native = {"bandwidth": attributes.pop("bandwidth")} if is_ours else {}
        native |= {"maintenance": attributes.pop("maintenance")} if _has_windows(attributes) else {}
        described.edges.append(Edge(keys[start], keys[end], directed, attributes, _place(start, end), native=native))
    topology, notes = to_topology(described, fallback, naming=ids)
    doubts = set(doubts_about(topology))
    for note in notes:
        _logger.log(logging.WARNING if note in doubts else logging.INFO, note)
    links = sorted(topology.links, key=lambda link: order.get((link.source, link.target), len(order)))
    return topology.model_copy(update={"links": tuple(links)})


def _ids(keys: Mapping[Any, str]) -> dict[str, str]:
    """Our id for each node's key."""
    nodes: dict[str, Any] = {}
    for node in keys:
        where = f"graph: node {node!r:.80}"
        name = parse(Node, {"id": id_text(plain(node, where), where)}, where).id
        if name in nodes:
            raise InputError(f"{where}: its id {name!r:.80} is also that of node {nodes[name]!r:.80}; rename one")
        nodes[name] = node
    return {keys[node]: name for name, node in nodes.items()}


def _order(own: Attributes) -> dict[tuple[str, ...], int]:
    pairs = own[_ORDER] if isinstance(own.get(_ORDER), list) else []
    return {tuple(map(str, ends)): index for index, ends in enumerate(pairs) if isinstance(ends, list)}


def _vertex(key: str, node: object, found: Mapping[Any, Any]) -> Vertex:
    where = f"graph: node {node!r:.80}"
    attributes, native = _attributes(found, where), {}
    for name in Node.model_fields:
        if isinstance(attributes.get(name), dict):
            with suppress(InputError):  # Then the importer makes sense of it, or says what is wrong.
                native[name] = given(parse(Node, {"id": key, name: attributes[name]}))[name]
                del attributes[name]
    if _has_windows(attributes):
        native["maintenance"] = attributes.pop("maintenance")
    return Vertex(key, attributes, where, native=native)


def _has_windows(attributes: Attributes) -> bool:
    return isinstance(attributes.get("maintenance"), list)


def _edges(graph: nx.Graph) -> Iterator[tuple[Any, Any, bool, Attributes]]:
    """In a directed graph, opposite edges make one two-way link if they are alike and say `directed=False`."""
    unpaired: dict[tuple[Any, Any], list[Attributes]] = {}
    for start, end, found in graph.edges(data=True):
        attributes = _attributes(found, _place(start, end))
        one_way = is_yes(attributes.pop("directed", True))
        if one_way or not graph.is_directed():
            yield start, end, graph.is_directed(), attributes
        elif attributes in unpaired.get((end, start), ()):
            unpaired[end, start].remove(attributes)
            yield end, start, False, attributes
        else:
            unpaired.setdefault((start, end), []).append(attributes)
    for (start, end), parallel in unpaired.items():
        yield from ((start, end, True, attributes) for attributes in parallel)


def _place(start: object, end: object) -> str:
    return f"graph: edge ({start!r:.80}, {end!r:.80})"


def _attributes(found: Mapping[Any, Any], where: str) -> Attributes:
    """Those that a file could hold too. Other programs' objects are left out."""
    kept: Attributes = {}
    for name, value in found.items():
        if isinstance(value, Real | Decimal) and not isinstance(value, int) and not hasattr(value, "tolist"):
            kept[str(name)] = float(value)
        elif isinstance(value, str | int | Mapping | list | tuple) or hasattr(value, "tolist"):
            kept[str(name)] = plain(value, f"{where}: {name}")
        elif isinstance(value, Input):
            kept[str(name)] = given(value)
    return kept
