"""GraphML, as the Topology Zoo, NetworkX, igraph, Gephi and yEd write it."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from slicewright.formats.networks.graph import Attributes, Edge, Graph, Vertex, is_yes
from slicewright.model.errors import InputError


def read_graphml(root: Element, source: str) -> Graph:
    tops = root.findall("{*}graph")
    keys, top = _Keys(root), tops[0]
    graph = Graph(source, keys.attributes(top), drawn=True)
    if len(tops) > 1:
        graph.notes.append(f"the file holds {len(tops)} graphs; only the first is read")
    ends = {edge.get(end) for edge in top.iterfind(".//{*}edge") for end in ("source", "target")}
    for index, node in enumerate(top.iterfind(".//{*}node"), 1):
        name = _required(node, "id", f"{source}: node {index}")
        # A node that holds a graph is a box drawn around others, unless a link ends on it.
        if node.find("{*}graph") is None or name in ends:
            graph.vertices.append(Vertex(name, keys.attributes(node), f"{source}: node {name!r:.80}"))
    graph.edges.extend(_edges(top, keys, source))
    if top.find(".//{*}hyperedge") is not None:
        graph.notes.append("hyperedges are left out")
    return graph


def parse_xml(text: str, source: str) -> Element:
    try:
        return ElementTree.fromstring(text.lstrip())
    except ParseError as error:
        raise InputError(f"{source}: not valid XML: {error}") from None
    except DefusedXmlException:
        raise InputError(f"{source}: declares XML entities, which are not allowed") from None


class _Keys:
    """The declared attributes, with their defaults."""

    def __init__(self, root: Element) -> None:
        self._names: dict[str | None, str] = {}
        self._defaults: dict[str, Attributes] = {"graph": {}, "node": {}, "edge": {}}
        for key in root.iterfind("{*}key"):
            name = self._names[key.get("id")] = key.get("attr.name") or key.get("id", "")
            for kind, defaults in self._defaults.items():
                if (default := key.findtext("{*}default")) and key.get("for", "all") in (kind, "all"):
                    defaults[name] = default.strip()

    def attributes(self, element: Element) -> Attributes:
        found = dict(self._defaults[tag(element)])
        for data in element.iterfind("{*}data"):
            if not len(data) and (text := (data.text or "").strip()):
                found[self._names.get(data.get("key"), data.get("key", ""))] = text
        for kind in ("NodeLabel", "EdgeLabel", "Label.Text"):  # yEd keeps the text in the drawing.
            for label in element.iterfind(f"{{*}}data//{{*}}{kind}"):
                if text := (label.text or "").strip():
                    found.setdefault("label", text)
        return found


def _edges(top: Element, keys: _Keys, source: str) -> Iterator[Edge]:
    for index, edge in enumerate(top.iterfind(".//{*}edge"), 1):
        start, end = (_required(edge, name, f"{source}: edge {index}") for name in ("source", "target"))
        directed = is_yes(edge.get("directed", top.get("edgedefault")))
        # yEd calls every edge directed; its arrowheads show what the author meant.
        if (arrows := edge.find(".//{*}Arrows")) is not None:
            at_start, at_end = (arrows.get(name, "none") != "none" for name in ("source", "target"))
            directed = at_start != at_end
            if at_start and not at_end:
                start, end = end, start
        yield Edge(start, end, directed, keys.attributes(edge), f"{source}: edge {start!r:.80} to {end!r:.80}")


def _required(element: Element, name: str, where: str) -> str:
    if (value := element.get(name)) is None:
        raise InputError(f"{where}: has no {name}")
    return value


def tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]
