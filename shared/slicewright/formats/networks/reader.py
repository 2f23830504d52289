"""Tells a graph file's format by its content."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from slicewright.formats.json_yaml import parse_document
from slicewright.formats.networks import sndlib
from slicewright.formats.networks.chosen_columns import check_fields, numbered, rename_attributes
from slicewright.formats.networks.gml import read_gml
from slicewright.formats.networks.graph import Graph
from slicewright.formats.networks.graphml import parse_xml, read_graphml, tag
from slicewright.formats.networks.inventories import add_tables
from slicewright.formats.networks.kubernetes import is_kubernetes, read_kubernetes
from slicewright.formats.networks.node_link import read_node_link
from slicewright.formats.networks.sheets import is_graph_table
from slicewright.formats.tables import CELL_SEPARATOR, ENCODING_ADVICE, NO_COLUMNS, Columns, readings
from slicewright.formats.text import read_texts
from slicewright.formats.unsupported import looks_like, refuse_unsupported, unsupported_xml
from slicewright.model.errors import InputError
from slicewright.model.written_numbers import DecimalMark

_GML = re.compile(r"(?:^|\s)graph\s*\[", re.IGNORECASE)
_DOCUMENT = re.compile(r'\A\s*(?:\{|\[\s*\{)|^(?:nodes"?:|apiVersion:|topology:[ \t]*$)', re.MULTILINE)


def read_graph(
    paths: Sequence[str | Path],
    *,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    columns: Columns = NO_COLUMNS,
    is_partial: bool = False,
) -> Graph:
    """One graph file, or tables and lists of nodes and links in any order.

    With `is_partial`, a chosen column may be in a table that is not among these.
    """
    check_fields(columns)
    texts = {source: text for path in paths for source, text in read_graph_texts(path, encoding).items()}
    graph, tables = Graph(str(paths[0])), {}
    for source, text in texts.items():
        if not (part := _whole_graph(text, source)):
            tables[source] = unicodedata.normalize("NFC", text)
        elif len(texts) == 1:
            if columns.choices:
                rename_attributes(part, columns)
            return part
        elif part.edges:
            raise InputError(f"{source}: is a whole graph; only tables and lists of nodes or links can be combined")
        else:
            graph.vertices += part.vertices
            graph.notes += part.notes
    splits = (table for source, text in tables.items() for table in readings(text, source))
    try:
        columns.check_headers(splits, ", ".join(map(str, paths)), numbered)
    except InputError as error:
        if not is_partial:
            raise
        graph.notes.append(str(error).removeprefix(f"{graph.source}: "))
    add_tables(graph, tables, decimal, columns, set(map(str, paths)))
    return graph


def is_graph_file(text: str, columns: Columns = NO_COLUMNS) -> bool:
    """Whether this is XML, GML, SNDlib's native format or a table of nodes or links."""
    is_marked = text.lstrip().startswith("<") or _GML.search(text, 0, 10_000) or sndlib.is_native(text)
    return bool(is_marked) or is_graph_table(text, columns)


def is_foreign_document(document: Any) -> bool:
    """Whether this JSON or YAML describes a network in another program's terms."""
    return is_kubernetes(document) or looks_like(document) is not None


def read_graph_texts(path: str | Path, encoding: str | None) -> dict[str, str]:
    """One for each sheet of a workbook."""
    try:
        return read_texts(path, encoding, ENCODING_ADVICE)
    except InputError:
        if encoding or Path(path).suffix.lower() != ".gml":
            raise
        return read_texts(path, "iso-8859-1")  # The encoding that the GML specification names.


def _whole_graph(text: str, source: str) -> Graph | None:
    if not text.strip():
        raise InputError(f"{source}: is empty")
    if CELL_SEPARATOR in text:
        return None
    if text.lstrip().startswith("<"):
        return _xml(text, source)
    if sndlib.is_native(text):
        return sndlib.read_native(text, source)
    if _DOCUMENT.search(text) or Path(source).suffix.lower() in (".json", ".yaml", ".yml"):
        document = parse_document(text, source)
        refuse_unsupported(document, source)
        return (read_kubernetes if is_kubernetes(document) else read_node_link)(document, source)
    if _GML.search(text) or Path(source).suffix.lower() == ".gml":
        return read_gml(text, source)
    return None


def _xml(text: str, source: str) -> Graph:
    root = parse_xml(text, source)
    if sndlib.is_xml(root):
        return sndlib.read_xml(root, source)
    if tag(root) != "graphml" or root.find("{*}graph") is None:
        raise unsupported_xml(tag(root), text, source)
    return read_graphml(root, source)
