"""Makes a topology of a graph and its defaults, and says what was filled in or changed."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from slicewright.formats.names import folded, spellings
from slicewright.formats.networks.attributes import Fields, Interpreter, clean
from slicewright.formats.networks.defaults import Defaults, given, overlaid
from slicewright.formats.networks.graph import Edge, Graph, Vertex
from slicewright.formats.networks.links import FIBRE_KM_PER_MS, Strand, contradicts, is_faster_than_light, merged_links
from slicewright.formats.networks.review import doubts_about, warnings_about
from slicewright.formats.networks.speeds import described
from slicewright.model import limits
from slicewright.model.base import nearest, parse
from slicewright.model.errors import InputError
from slicewright.model.places import distance_km
from slicewright.model.topology import Link, Node, Topology

Naming = Literal["auto", "id", "label"]

_SERIAL = re.compile(r"\d+(\.0)?|n\d+(::n\d+)*")
_NO_NAME = ("", "None", "?")


class Imported(NamedTuple):
    topology: Topology
    notes: list[str]


def to_topology(
    graph: Graph,
    defaults: Defaults | None = None,
    *,
    naming: Naming | Mapping[str, str] = "auto",
    bandwidth_unit: str | None = None,
    both_ways: bool = False,
    is_partial: bool = False,
) -> Imported:
    """What the file says wins over a rule, and a rule over the plain defaults. `naming` may give each vertex's id.

    With `is_partial`, nothing is said of what other files and the defaults may yet supply.
    """
    if not graph.vertices:
        raise InputError(f"{graph.source}: holds no nodes")
    defaults, notes = defaults or Defaults(), list(graph.notes)
    ids = node_ids(graph, naming, notes) if isinstance(naming, str) else naming
    if graph.bandwidth_unit and not bandwidth_unit:
        notes.append(f"the file names no unit, so capacities are read as {graph.bandwidth_unit} (see --bandwidth-unit)")
    interpreter = Interpreter(defaults.resources(), bandwidth_unit or graph.bandwidth_unit)
    builder = _TopologyBuilder(defaults, interpreter, graph.defaults_advice)
    nodes = {clean(vertex.id): builder.node(vertex, ids[clean(vertex.id)]) for vertex in graph.vertices}
    strands, spelled = [], spellings(nodes)
    for edge in graph.edges:
        start, end = (_end(name, nodes, spelled, edge, interpreter) for name in (edge.source, edge.target))
        if start is end:
            builder.remarks["links from a node to itself, which are dropped"] += 1
        else:
            strands.append(builder.strand(edge, start, end))
    links = merged_links(strands, notes, both_ways=both_ways)
    document = _settings(graph, defaults) | {"nodes": list(nodes.values()), "links": links}
    topology = parse(Topology, document, graph.source)
    if is_partial:
        return Imported(topology, [*notes, *builder.assumptions(), *doubts_about(topology)])
    return Imported(topology, [*notes, *builder.notes(), *warnings_about(topology)])


def _end(
    name: str, nodes: dict[str, Fields], spelled: dict[str, list[str]], edge: Edge, reading: Interpreter
) -> Fields:
    if (key := clean(name)) in nodes:
        return nodes[key]
    if len(ways := spelled.get(folded(key), [])) != 1:
        raise InputError(f"{edge.where}: unknown node {name!r:.80}; {nearest(name, nodes)}")
    remark = "ends of links that differ from a node's name only in case or form, and are taken for that node"
    reading.question(remark, f"{edge.where}: {name!r:.80} for {ways[0]!r:.80}")
    return nodes[ways[0]]


def _settings(graph: Graph, defaults: Defaults) -> Fields:
    own = graph.attributes
    names = (own.get(key) for key in ("name", "label", "Network"))
    name = next((clean(name) for name in names if isinstance(name, str) and clean(name)), None)
    settings = {key: value for key, value in given(defaults).items() if key in ("max_impact_probability", "background")}
    settings |= {key: own[key] for key in ("max_impact_probability", "costs_per_hour", "horizon_hours") if key in own}
    settings |= {"background": own["background"]} if isinstance(own.get("background"), dict) else {}
    return {"name": defaults.name or name or clean(Path(graph.source).stem.strip("-")) or "network", **settings}


class _TopologyBuilder:
    def __init__(self, defaults: Defaults, interpreter: Interpreter, advice: str) -> None:
        self._defaults, self._interpreter, self._advice = defaults, interpreter, advice
        self._matched: set[int] = set()
        self._filled: dict[str, Counter[str]] = {"node": Counter(), "link": Counter()}
        self._unused: dict[str, None] = {}
        self.remarks = interpreter.remarks

    def node(self, vertex: Vertex, name: str) -> Fields:
        own = self._interpreter.node(vertex)
        fields = self._completed("node", own, own.get("labels", {}) | {"id": name})
        node = {"id": name} | {key: value for key, value in fields.items() if value != {}}
        parse(Node, node, vertex.where)
        return node

    def strand(self, edge: Edge, start: Fields, end: Fields) -> Strand:
        own, labels = self._interpreter.link(edge)
        self._derive_delay(own, start, end, edge.where)
        ends = {"source": start["id"], "target": end["id"]}
        if "bandwidth" not in own:
            self._unused |= dict.fromkeys(labels)
        fields = self._completed("link", own, labels | ends)
        if "bandwidth" not in fields:
            link = f"the link from {start['id']!r} to {end['id']!r}"
            unclear = next(
                (f" ({text!r:.80} is not understood)" for text in labels.values() if described(text).unclear), ""
            )
            raise InputError(f"{edge.where}: {link} has no bandwidth{unclear}; {self._advice}")
        if "delay_ms" not in fields:
            self.remarks["links whose delay is unknown, and counts as 0 ms"] += 1
        parse(Link, fields | ends, edge.where)
        return Strand(start["id"], end["id"], edge.directed, fields)

    def assumptions(self) -> Iterator[str]:
        return (f"{remark}: {count:,}" for remark, count in self.remarks.items())

    def notes(self) -> Iterator[str]:
        for kind, filled in self._filled.items():
            for name, count in filled.items():
                yield f"{kind}s whose {name} is filled in from the defaults: {count:,}"
        yield from self.assumptions()
        if self._unused:
            yield f"links without a speed have these other attributes: {', '.join(self._unused):.200}"
        for index in sorted(set(range(len(self._defaults.rules))) - self._matched):
            yield f"rules[{index}] of the defaults matches nothing"

    def _derive_delay(self, link: Fields, start: Fields, end: Fields, where: str) -> None:
        length, origin = link.pop("length_km", None), "their length in km"
        if length and "delay_ms" in link and is_faster_than_light(link["delay_ms"], length):
            example = f"{where}: {link['delay_ms']:g} ms for {length:,g} km"
            self._interpreter.question("links whose delay is too short for their length, but is used", example)
        if "position" in start and "position" in end:
            apart = distance_km(start["position"], end["position"])
            if length is None:
                length, origin = apart, "coordinates"
            elif contradicts(length, apart):
                example = f"{where}: {length:,g} km long, with ends {apart:,.1f} km apart"
                self._interpreter.question("links whose length contradicts the coordinates; check its unit", example)
        if length is not None and "delay_ms" not in link:
            link["delay_ms"] = round(length / FIBRE_KM_PER_MS, 4)
            self.remarks[f"links whose delay is derived from {origin}, at {FIBRE_KM_PER_MS} km per ms"] += 1

    def _completed(self, kind: str, own: Fields, labels: dict[str, str]) -> Fields:
        fallback = given(getattr(self._defaults, kind))
        for index, rule in enumerate(self._defaults.rules):
            if (part := getattr(rule, kind)) is not None and rule.matches(fallback.get("labels", {}) | labels):
                fallback = overlaid(fallback, given(part))
                self._matched.add(index)
        fields = overlaid(fallback, own)
        self._filled[kind].update(name for name in fallback if fields[name] != own.get(name, {}))
        return fields


def node_ids(graph: Graph, naming: Naming, notes: list[str]) -> dict[str, str]:
    """Our id for each id in the file. `auto` prefers labels to an editor's serial numbers."""
    vertices: dict[str, Vertex] = {}
    for vertex in graph.vertices:
        if not clean(vertex.id):
            raise InputError(f"{vertex.where}: the id is empty")
        if vertices.setdefault(clean(vertex.id), vertex) is not vertex:
            raise InputError(f"{vertex.where}: the id {vertex.id!r:.80} is used twice")
    labels = {key: _label(vertex) for key, vertex in vertices.items()}
    serial = graph.drawn and all(map(_SERIAL.fullmatch, vertices))
    if naming == "id" or (naming == "auto" and not serial) or not any(labels.values()):
        return {key: key for key in vertices}
    uses = Counter(labels.values())
    ids = {key: label for key, label in labels.items() if label and uses[label] == 1}
    if len(ids) < len(labels):
        notes.append(
            f"nodes whose label is repeated or missing, and whose id ends in the file's: {len(labels) - len(ids):,}"
        )
    taken = set(ids.values())
    for key in (key for key in labels if key not in ids):
        stem = f"{labels[key][: limits.NAME_LENGTH // 2] or 'node'}-{key[:50]}"
        name, copy = stem, 1
        while name in taken:
            copy += 1
            name = f"{stem}-{copy}"
        ids[key] = name
        taken.add(name)
    return ids


def _label(vertex: Vertex) -> str:
    lower = {name.lower(): value for name, value in vertex.attributes.items() if isinstance(value, str | int)}
    return next((text for key in ("label", "name") if (text := clean(lower.get(key, ""))) not in _NO_NAME), "")
