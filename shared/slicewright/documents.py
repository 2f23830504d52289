"""Reading topologies, requests and templates, and any JSON, JSON Lines or YAML, however they were saved."""

from pathlib import Path

from slicewright.formats.json_yaml import parse_document, parse_json, parse_text, read_document
from slicewright.formats.orders import read_requests
from slicewright.formats.text import decode, read_bytes, read_text, read_texts
from slicewright.model.base import parse
from slicewright.model.request import Request
from slicewright.model.templates import BUILT_IN, Templates, parse_templates
from slicewright.model.topology import Topology

__all__ = ["decode", "load_requests", "load_templates", "load_topology", "parse_document", "parse_json", "parse_text"]
__all__ += ["read_bytes", "read_document", "read_text", "read_texts"]


def load_topology(path: str | Path) -> Topology:
    return parse(Topology, read_document(path), str(path))


def load_requests(path: str | Path, templates: Templates = BUILT_IN) -> list[Request]:
    """From JSON, JSON Lines, YAML, or a table with one request in each row."""
    return read_requests(path).parse(templates)


def load_templates(path: str | Path) -> Templates:
    """A mapping of names to templates, each checked."""
    return parse_templates(read_document(path), str(path))
