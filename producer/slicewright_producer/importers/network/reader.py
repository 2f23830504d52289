"""Tells a graph file's format by its content."""

import re
from collections.abc import Sequence
from pathlib import Path

from slicewright.documents import parse_document, read_text
from slicewright.graphs.graph import Graph
from slicewright.model.errors import InputError
from slicewright.tables import ENCODING_ADVICE
from slicewright.written_numbers import DecimalMark
from slicewright_producer.importers.network.csv_tables import is_graph_table, read_tables
from slicewright_producer.importers.network.gml import read_gml
from slicewright_producer.importers.network.graphml import read_graphml
from slicewright_producer.importers.network.node_link import read_node_link

_GML = re.compile(r"(?:^|\s)graph\s*\[", re.IGNORECASE)
_DOCUMENT = re.compile(r'\A\s*(?:\{|\[\s*\{)|^nodes"?:', re.MULTILINE)


def read_graph(
    paths: Sequence[str | Path], *, encoding: str | None = None, decimal: DecimalMark | None = None
) -> Graph:
    """One graph file, or CSV tables of nodes and links in any order."""
    texts = {str(path): read_graph_text(path, encoding) for path in paths}
    for source, text in texts.items():
        if graph := _whole_graph(text, source):
            if len(texts) > 1:
                raise InputError(f"{source}: is a whole graph; only CSV tables of nodes and links can be combined")
            return graph
    return read_tables(texts, decimal)


def is_graph_file(text: str) -> bool:
    """Whether this is GraphML, GML or a table of nodes or links."""
    return text.lstrip().startswith("<") or bool(_GML.search(text, 0, 10_000)) or is_graph_table(text)


def read_graph_text(path: str | Path, encoding: str | None) -> str:
    try:
        return read_text(path, encoding, ENCODING_ADVICE)
    except InputError:
        if encoding or Path(path).suffix.lower() != ".gml":
            raise
        return read_text(path, "iso-8859-1")  # The encoding that the GML specification names.


def _whole_graph(text: str, source: str) -> Graph | None:
    if not text.strip():
        raise InputError(f"{source}: is empty")
    if text.lstrip().startswith("<"):
        return read_graphml(text, source)
    if _DOCUMENT.search(text) or Path(source).suffix.lower() in (".json", ".yaml", ".yml"):
        return read_node_link(parse_document(text, source), source)
    if _GML.search(text) or Path(source).suffix.lower() == ".gml":
        return read_gml(text, source)
    return None
