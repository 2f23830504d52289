"""Detects a file's kind from its content, for `validate`."""

import re
from pathlib import Path
from typing import Any

from slicewright.formats.json_yaml import is_export, parse_document
from slicewright.formats.networks.reader import is_foreign_document, is_graph_file, read_graph_texts
from slicewright.formats.orders import is_order_book
from slicewright.formats.tables import NO_COLUMNS, Columns, is_table_name
from slicewright.formats.unsupported import unsupported_export
from slicewright.model.errors import InputError

_DOCUMENTS = (".json", ".jsonl", ".ndjson", ".yaml", ".yml")
_SERIES_FIELDS = ("time", "hour", "series", "value")
_SECRETS = re.compile(r"\btokens?\b")
_REQUEST_FIELDS = {"template", "functions", "income", "users", "success_probability"}
# The first kind that shares a top-level key with the document.
_TELLING_KEYS = (
    ("tokens", {"tokens", "token", "role"}),
    ("profiles", {"profiles"}),
    ("topology", {"nodes"}),
    ("upgrades", {"add"}),
    ("series", {"data", "result", "metric", "status"}),
    ("telemetry", {"samples", "value"}),
    ("requests", _REQUEST_FIELDS | {"id"}),
    ("mapping", {"series", "aliases"}),
    ("topology", {"links"}),
    ("defaults", {"node", "link", "rules"}),
)


def detect_kind(path: Path, encoding: str | None = None, columns: Columns = NO_COLUMNS) -> str:
    if str(path) == "-" or (path.exists() and not path.is_file() and not path.is_dir()):
        raise InputError(f"{path}: can be read only once; pass --kind")
    text, *other_sheets = read_graph_texts(path, encoding).values()
    if is_export(text):
        return "export"
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    chosen = any(choice.field in _SERIES_FIELDS for choice in columns.choices)
    if unsupported_export(text) or (chosen and suffix not in _DOCUMENTS):
        return "series"
    if suffix not in _DOCUMENTS and any(is_order_book(sheet, columns) for sheet in (text, *other_sheets)):
        return "requests"
    if suffix not in _DOCUMENTS and any(is_graph_file(sheet, columns) for sheet in (text, *other_sheets)):
        return "graph"
    if is_table_name(str(path)):
        return "series"
    try:
        document = parse_document(text, str(path))
    except InputError:
        if _SECRETS.search(f"{path.name} {text}"):
            return "tokens"  # Its reader reports the fault without quoting the file.
        if suffix in _DOCUMENTS:
            raise
        document = None
    if kind := _kind_of(document):
        return kind
    if suffix not in _DOCUMENTS and not isinstance(document, dict | list):
        return "series"
    raise InputError(f"{path}: cannot tell what kind of file this is; pass --kind")


def _kind_of(document: Any) -> str | None:
    first = document[0] if isinstance(document, list) and document else document
    if not isinstance(first, dict):
        return None
    if is_foreign_document(first) or ("nodes" in first and first.keys() & {"directed", "multigraph", "graph"}):
        return "graph"
    if first and all(isinstance(value, dict) and value.keys() & _REQUEST_FIELDS for value in first.values()):
        return "templates"
    return next((kind for kind, keys in _TELLING_KEYS if first.keys() & keys), None)
