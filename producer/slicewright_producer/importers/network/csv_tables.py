"""A table of links, and optionally one of nodes, each with a header."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from slicewright.graphs.fields import is_numeric
from slicewright.graphs.graph import Attributes, Edge, Graph, Vertex, is_yes
from slicewright.model.errors import InputError
from slicewright.tables import Row, Table, readings, simplified
from slicewright.written_numbers import DecimalMark, decimal_mark

_ENDS = (
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("a", "b"),
    ("a", "z"),
    ("aend", "bend"),
    ("aend", "zend"),
    ("u", "v"),
    ("1", "2"),
)
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_SERIES_COLUMNS = ("time", "timestamp", "datetime", "date", "value")
_END_WORDS = ("node", "site", "device", "id", "name")
_IDS = ("id", "nodeid", "node", "name", "nodename", "hostname", "host", "site", "device", "label")


class _Sheet(NamedTuple):
    table: Table
    header: Row
    keys: tuple[str, ...]  # The headers of a node's id, or of a link's two ends.

    def records(self) -> Iterator[tuple[int, dict[str, str]]]:
        headers = self.header.cells
        body = (row for row in self.table.filled_rows() if row.line > self.header.line)
        for index, (line, cells) in enumerate(body):
            if cells == self.header.cells or cells[0].startswith("# "):
                continue
            if any(cells[len(headers) :]):
                raise self.table.too_wide(line, len(cells), len(headers))
            record = {header: cell for header, cell in zip(headers, cells, strict=False) if header and cell}
            if index == 0 and record.keys().isdisjoint(self.keys) and not re.search(r"\d", "".join(cells)):
                headers = [_with_unit(header, record.get(header, "")) for header in headers]
                continue
            if missing := [key for key in self.keys if key not in record]:
                raise self.table.error(line, f"column {missing[0]!r} is empty")
            yield line, record


def _with_unit(header: str, cell: str) -> str:
    """A row of units under the header says what `Speed [Mbit/s]` would."""
    unit = cell.strip("[]()")
    return f"{header} [{unit}]" if unit.strip("-") and is_numeric(header) else header


def read_tables(texts: dict[str, str], decimal: DecimalMark | None) -> Graph:
    sheets = [_sheet(text, source) for source, text in texts.items()]
    graph = Graph(sheets[0].table.source)
    for sheet in sheets:
        source, records = sheet.table.source, list(sheet.records())
        numeric = ((line, cell) for line, record in records for header, cell in record.items() if is_numeric(header))
        mark = decimal or decimal_mark(numeric, sheet.table.separator, source)
        for line, record in records:
            names, where = [record.pop(key) for key in sheet.keys], f"{source}: line {line}"
            if len(names) == 1:
                graph.vertices.append(Vertex(names[0], record, where, mark))
            else:
                graph.edges.append(Edge(names[0], names[1], _directed(record), record, where, mark))
    if all(len(sheet.keys) == 2 for sheet in sheets):
        named = {end: edge.where for edge in graph.edges for end in (edge.source, edge.target)}
        graph.vertices = [Vertex(name, {}, where) for name, where in named.items()]
    _drop_totals(graph)
    _pair_directions(graph)
    return graph


def is_graph_table(text: str) -> bool:
    try:
        headers = _sheet(text, "").header.cells
    except InputError:
        return False
    return len(headers) > 1 and not any(simplified(header) in _SERIES_COLUMNS for header in headers)


def _sheet(text: str, source: str) -> _Sheet:
    found = [
        _Sheet(table, row, keys)
        for table in readings(text, source)
        for row in table.head()[:20]
        if (keys := _keys(row.cells))
    ]
    if not found:
        expected = "GraphML, GML, node-link JSON, or CSV with the columns source and target (links) or id (nodes)"
        raise InputError(f"{source}: expected {expected}")
    # A title row, such as `Name: backbone`, can look like a narrow header.
    sheet = max((one for one in found if one.table == found[0].table), key=lambda one: sum(map(bool, one.header.cells)))
    for header, times in Counter(filter(None, sheet.header.cells)).items():
        if times > 1:
            raise sheet.table.error(sheet.header.line, f"the column {header!r:.80} is repeated")
    return sheet


def _keys(headers: list[str]) -> tuple[str, ...]:
    names = {simplified(header): header for header in reversed(headers)}
    for ends in _ENDS:
        for word in ("", *_END_WORDS) if len(ends[0]) > 1 else _END_WORDS:
            for first, second in ((end + word for end in ends), (word + end for end in ends)):
                if first in names and second in names:
                    return names[first], names[second]
    return next(((names[name],) for name in _IDS if name in names), ())


def _directed(record: Attributes) -> bool:
    for header, cell in record.items():
        if header.lower() == "directed" or (header.lower() == "type" and cell.lower().endswith("directed")):
            return is_yes(record.pop(header))
    return False


def _drop_totals(graph: Graph) -> None:
    """A spreadsheet's last row would otherwise be a node as large as the whole network."""
    linked = {end for edge in graph.edges for end in (edge.source, edge.target)}
    if graph.vertices and _TOTAL.fullmatch(name := graph.vertices[-1].id) and name not in linked:
        graph.notes.append(f"{graph.vertices.pop().where}: {name!r} is taken for a row of totals, and left out")


def _pair_directions(graph: Graph) -> None:
    """A table made from each device's neighbours lists every link from both ends; adding those would double it."""
    hops = Counter((edge.source, edge.target) for edge in graph.edges)
    mirrored = len(hops) > 2 and all(hops[end, start] == times for (start, end), times in hops.items())
    if mirrored and not all(edge.directed for edge in graph.edges):
        graph.edges = [edge._replace(directed=True) for edge in graph.edges]
        graph.notes.append("every link is listed from both ends, so each row is read as one direction")
