"""Node-link JSON, as NetworkX, D3 and Cytoscape write it. Our own topologies have this shape too."""

from typing import Any

from slicewright.formats.networks.graph import Attributes, Edge, Graph, Vertex, id_text, is_yes
from slicewright.model.errors import InputError

_ID_KEYS = ("id", "key", "name", "label")


def read_node_link(document: Any, source: str) -> Graph:
    body = document.get("elements", document) if isinstance(document, dict) else None
    if not isinstance(body, dict) or "nodes" not in body:
        raise InputError(f"{source}: expected node-link data: a mapping with a list of nodes, and of links or edges")
    own = document.get("graph")
    graph = Graph(source, document | (own if isinstance(own, dict) else {}))
    for index, (attributes, where) in enumerate(_records(body, "nodes", source)):
        key = next((key for key in _ID_KEYS if key in attributes), None)
        graph.vertices.append(Vertex(id_text(attributes.pop(key), where) if key else str(index), attributes, where))
    if "adjacency" in body:
        raise InputError(f"{source}: is adjacency data; write it with networkx.node_link_data")
    for attributes, where in _records(body, "links", source) + _records(body, "edges", source):
        start, end = (_end(attributes, keys, where) for keys in (("source", "from"), ("target", "to")))
        directed = is_yes(attributes.pop("directed", document.get("directed")))
        graph.edges.append(Edge(start, end, directed, attributes, where))
    _resolve_positions(graph)
    return graph


def _records(body: dict[str, Any], key: str, source: str) -> list[tuple[Attributes, str]]:
    items = body.get(key) or []
    if not isinstance(items, list):
        raise InputError(f"{source}: {key}: expected a list")
    records = []
    for index, item in enumerate(items):
        where = f"{source}: {key}[{index}]"
        if not isinstance(item, dict):
            raise InputError(f"{where}: expected a mapping of fields, got {item!r:.60}")
        record = dict(item)
        for wrapper in ("data", "attributes"):
            if isinstance(record.get(wrapper), dict):
                record |= record.pop(wrapper)
        records.append((record, where))
    return records


def _end(attributes: Attributes, keys: tuple[str, str], where: str) -> str:
    for key in keys:
        if key in attributes:
            value = attributes.pop(key)
            return id_text(value.get("id") if isinstance(value, dict) else value, where)
    raise InputError(f"{where}: has no {keys[0]}")


def _resolve_positions(graph: Graph) -> None:
    """D3 and NetworkX 1 refer to named nodes by their position in the list."""
    by_position = {str(index): vertex.id for index, vertex in enumerate(graph.vertices)}
    ends = {end for edge in graph.edges for end in (edge.source, edge.target)}
    if ends <= by_position.keys() and ends.isdisjoint(by_position.values()):
        graph.edges = [e._replace(source=by_position[e.source], target=by_position[e.target]) for e in graph.edges]
