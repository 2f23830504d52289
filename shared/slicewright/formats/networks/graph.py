"""A graph as read from a file, with its attributes still as they were written."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from slicewright.model.errors import InputError
from slicewright.model.written_numbers import DecimalMark

Attributes = dict[str, Any]


class Vertex(NamedTuple):
    id: str
    attributes: Attributes
    where: str  # The file and the place in it, for messages.
    decimal: DecimalMark = "point"
    native: Mapping[str, Any] = {}  # Fields known to be in our own format, which are taken as they are.


class Edge(NamedTuple):
    source: str
    target: str
    directed: bool
    attributes: Attributes
    where: str
    decimal: DecimalMark = "point"
    native: Mapping[str, Any] = {}
    legs: int = 1  # How many links share the speed that its row states.


@dataclass
class Graph:
    source: str
    attributes: Attributes = field(default_factory=dict)
    vertices: list[Vertex] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    drawn: bool = False  # Graph editors number the nodes themselves, and keep people's names in a label.
    bandwidth_unit: str | None = None  # What the format usually means by a bare number.
    defaults_advice: str = "pass --defaults with a file that says, for example, link: {bandwidth: 10 Gbps}"


def id_text(value: Any, where: str) -> str:
    if isinstance(value, list):  # NetworkX names the nodes of a grid by tuples.
        return "-".join(id_text(part, where) for part in value)
    if value is None or isinstance(value, dict):
        raise InputError(f"{where}: expected a node's id, got {value!r:.60}")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def flattened(attributes: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested attributes as `capacity.cpu`, which is how a table's header spells them."""
    for key, value in attributes.items():
        if isinstance(value, Mapping) and value:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def is_yes(value: object) -> bool:
    return str(value).strip().lower() in ("1", "1.0", "true", "yes", "y", "directed")
