"""SNDlib's networks, native and XML. Only installed capacity counts: further modules are offers, not links."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

from slicewright.formats.networks.graph import Edge, Graph, Vertex
from slicewright.formats.networks.links import pair_directions
from slicewright.model.errors import InputError
from slicewright.model.units import quantity

_NATIVE = re.compile(r"^[ \t]*(?:\?SNDlib native format|NODES[ \t]*\([ \t]*$)", re.MULTILINE)
_TYPE = re.compile(r"\?SNDlib native format; *type: *(\w+)")
_SECTION = re.compile(r"([A-Z_]+) \(( \))?")
_NODE = re.compile(r"([^\s()]+)(?: \((?: (\S+) (\S+))? \))?")
_LINK = re.compile(r"\S+ \( (\S+) (\S+) \) (\S+)(?: [^\s()]+){3} \([^()]*\)")
_SHAPES = {
    "NODES": (_NODE, "name ( longitude latitude )"),
    "LINKS": (_LINK, "name ( source target ) capacity cost routing_cost setup_cost ( modules )"),
}
_UNITS = {f"{prefix.upper()}BITPERSEC": f"{prefix}bps" for prefix in ("", "k", "M", "G", "T")}


class _Node(NamedTuple):
    where: str
    name: str
    x: str | None
    y: str | None


class _Link(NamedTuple):
    where: str
    source: str
    target: str
    installed: str


def is_native(text: str) -> bool:
    return bool(_NATIVE.search(text, 0, 10_000))


def read_native(text: str, source: str) -> Graph:
    if (kind := _TYPE.search(text, 0, 10_000)) and kind[1] != "network":
        raise InputError(f"{source}: is an SNDlib {kind[1]:.40}; use the instance's network file")
    nodes, links, unit = [], [], ""
    for section, line, where in _entries(text, source):
        if section == "META" and line.partition("=")[0].strip() == "unit":
            unit = line.partition("=")[2].strip()
        elif section in _SHAPES:
            pattern, shape = _SHAPES[section]
            if not (match := pattern.fullmatch(line)):
                raise InputError(f"{where}: not valid SNDlib: expected {shape}")
            if section == "NODES":
                nodes.append(_Node(where, *match.groups()))
            else:
                links.append(_Link(where, *match.groups()))
    return _graph(source, nodes, links, unit, "")


def _entries(text: str, source: str) -> Iterator[tuple[str, str, str]]:
    """Each line of a section, with one blank between its words and brackets."""
    section, depth = "", 0
    for number, written in enumerate(text.split("\n"), 1):
        line = " ".join(written.partition("#")[0].replace("(", " ( ").replace(")", " ) ").split())
        if not line or line.startswith("?"):
            continue
        if not depth:
            if not (opening := _SECTION.fullmatch(line)):
                raise InputError(f"{source}: line {number}: not valid SNDlib: expected a section, such as NODES (")
            section = opening[1]
        elif line != ")":
            yield section, line, f"{source}: line {number}"
        depth += line.count("(") - line.count(")")
    if depth:
        raise InputError(f"{source}: not valid SNDlib: the section {section:.40} is never closed")


def is_xml(root: Element) -> bool:
    return root.find("{*}networkStructure") is not None


def read_xml(root: Element, source: str) -> Graph:
    nodes, links = [], []
    for index, node in enumerate(root.iterfind("{*}networkStructure/{*}nodes/{*}node"), 1):
        x, y = (node.findtext(f"{{*}}coordinates/{{*}}{axis}") for axis in "xy")
        nodes.append(_Node(f"{source}: node {index}", node.get("id", ""), x, y))
    for index, link in enumerate(root.iterfind("{*}networkStructure/{*}links/{*}link"), 1):
        start, end = (link.findtext(f"{{*}}{name}", "").strip() for name in ("source", "target"))
        installed = link.findtext("{*}preInstalledModule/{*}capacity", "0")
        links.append(_Link(f"{source}: link {link.get('id', index)!r:.80}", start, end, installed))
    coordinates = next((one.get("coordinatesType", "") for one in root.iterfind("{*}networkStructure/{*}nodes")), "")
    return _graph(source, nodes, links, root.findtext("{*}meta/{*}unit", "").strip(), coordinates)


def _graph(source: str, nodes: list[_Node], links: list[_Link], unit: str, coordinates: str) -> Graph:
    if unit and unit.upper() not in _UNITS:
        raise InputError(f"{source}: unit: expected one of {', '.join(_UNITS)}, got {unit!r:.60}")
    graph = Graph(source)
    _add_nodes(graph, nodes, coordinates)
    installed = [_number(link.installed, link.where) for link in links]
    is_built, name = any(installed), f"capacity ({_UNITS[unit.upper()]})" if unit else "capacity"
    for link, capacity in zip(links, installed, strict=True):
        attributes = {name: capacity, "planned": not capacity} if is_built else {}
        graph.edges.append(Edge(link.source, link.target, False, attributes, link.where))
    if is_built and not unit:
        graph.bandwidth_unit = "Mbps"
    if links and not is_built:
        graph.notes.append("no link has installed capacity; the modules that could be added are not used")
        graph.defaults_advice = f"the file installs no capacity, so {graph.defaults_advice}"
    pair_directions(graph)
    return graph


def _add_nodes(graph: Graph, nodes: list[_Node], coordinates: str) -> None:
    """The native format does not say whether its coordinates are degrees or pixels."""
    places = [
        {"longitude": _number(node.x, node.where), "latitude": _number(node.y, node.where)} if node.x and node.y else {}
        for node in nodes
    ]
    given = list(filter(None, places))
    on_earth = all(abs(place["longitude"]) <= 180 and abs(place["latitude"]) <= 90 for place in given)
    on_grid = all(degrees >= 0 and degrees.is_integer() for place in given for degrees in place.values())
    if given and coordinates != "geographical" and (coordinates or on_grid or not on_earth):
        graph.notes.append("the coordinates look like those of a drawing, and are left out")
        places = [{} for _ in nodes]
    graph.vertices = [Vertex(node.name, place, node.where) for node, place in zip(nodes, places, strict=True)]


def _number(text: str, where: str) -> float:
    try:
        return quantity(text, "plain")
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
