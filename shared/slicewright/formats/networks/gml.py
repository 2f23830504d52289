"""GML. NetworkX's reader refuses most published files, for their parallel links and repeated labels."""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from slicewright.formats.networks.fields import is_numeric
from slicewright.formats.networks.graph import Attributes, Edge, Graph, Vertex, is_yes
from slicewright.formats.networks.risk_groups import names_risk_groups
from slicewright.model import limits
from slicewright.model.errors import InputError

# A string ends at a quote before white space or a bracket, since some writers leave inner quotes unescaped.
_TOKEN = re.compile(r'#[^\n]*|"(?:[^"]|"(?![\s\]]|\Z))*+"|[\[\]"]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,8};")


class _Entry(NamedTuple):
    key: str
    value: "str | list[_Entry]"
    line: int


def read_gml(text: str, source: str) -> Graph:
    tops = _sections(_parse(text, source), "graph")
    if not tops:
        raise InputError(f"{source}: is not GML: expected graph [ ... ]")
    entries, _ = tops[0]
    graph = Graph(source, _attributes([entry for entry in entries if entry.key not in ("node", "edge")]), drawn=True)
    if len(tops) > 1:
        graph.notes.append(f"the file holds {len(tops)} graphs; only the first is read")
    for section, line in _sections(entries, "edge"):
        graph.edges.append(_edge(_attributes(section), graph.attributes.get("directed"), f"{source}: line {line}"))
    ends = {end for edge in graph.edges for end in (edge.source, edge.target)}
    for section, line in _sections(entries, "node"):
        attributes, where = _attributes(section), f"{source}: line {line}"
        name = _take(attributes, "id", where)
        if not is_yes(attributes.get("isGroup")) or name in ends:
            graph.vertices.append(Vertex(name, attributes, where))
    return graph


def _edge(attributes: Attributes, by_default: object, where: str) -> Edge:
    start, end = _take(attributes, "source", where), _take(attributes, "target", where)
    return Edge(start, end, is_yes(attributes.pop("directed", by_default)), attributes, where)


def _take(attributes: Attributes, key: str, where: str) -> str:
    if not isinstance(value := attributes.pop(key, None), str):
        raise InputError(f"{where}: has no {key}")
    return value


def _sections(entries: list[_Entry], key: str) -> list[tuple[list[_Entry], int]]:
    return [(value, line) for name, value, line in entries if name.lower() == key and isinstance(value, list)]


def _attributes(entries: list[_Entry]) -> Attributes:
    found: Attributes = {}
    for key, value, _ in entries:
        if key in found and isinstance(value, str) and names_risk_groups(key):  # A list repeats its key.
            found[key] = f"{found[key]};{value}"
            continue
        # A second amount stays, under another spelling of its name, so that a disagreement is seen.
        name = f"{key} " if found.get(key, value) != value and is_numeric(key) else key
        found[name] = value if isinstance(value, str) else _attributes(value)
    return found


def _parse(text: str, source: str) -> list[_Entry]:
    open_lists: list[tuple[list[_Entry], int]] = [([], 0)]
    tokens = _tokens(text, source)
    for key, line in tokens:
        if key == "]" and len(open_lists) > 1:
            open_lists.pop()
            continue
        value, _ = next(tokens, ("]", line))
        if not (key[0].isalpha() or key[0] == "_") or value == "]":
            raise InputError(f"{source}: line {line}: not valid GML: expected a key and a value at {key!r:.60}")
        if value != "[":
            open_lists[-1][0].append(_Entry(key, _unquoted(value), line))
            continue
        if len(open_lists) > limits.NESTING:
            raise InputError(f"{source}: line {line}: nested more than {limits.NESTING} levels deep")
        inner: list[_Entry] = []
        open_lists[-1][0].append(_Entry(key, inner, line))
        open_lists.append((inner, line))
    if len(open_lists) > 1:
        raise InputError(f"{source}: line {open_lists[-1][1]}: not valid GML: this [ is never closed")
    return open_lists[0][0]


def _tokens(text: str, source: str) -> Iterator[tuple[str, int]]:
    line, counted = 1, 0
    for match in _TOKEN.finditer(text):
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        if match[0] == '"':
            raise InputError(f"{source}: line {line}: not valid GML: a quote is never closed")
        if not match[0].startswith("#"):
            yield match[0], line


def _unquoted(token: str) -> str:
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1]) if token.startswith('"') else token
