"""What `--column FIELD=HEADER` means for a network's columns, or a graph file's attributes."""

from collections import Counter
from collections.abc import Sequence
from functools import cache

from slicewright.formats.headers import snake_case
from slicewright.formats.networks import risk_groups
from slicewright.formats.networks.fields import is_numeric, link_field, node_field, unit_stem
from slicewright.formats.networks.graph import Attributes, Graph
from slicewright.formats.tables import Columns, Row
from slicewright.model.base import nearest
from slicewright.model.errors import InputError
from slicewright.model.resource_names import SPELLINGS

_ORDINALS = {2: "nd", 3: "rd"}
_FIELDS = (
    *("id", "source", "target", "status", "drained", "directed", "bandwidth", "delay", "length"),
    *("latitude", "longitude", "fixed_cost", "unit_cost", risk_groups.FIELD, *SPELLINGS),
)


def check_fields(columns: Columns) -> None:
    others = (choice for choice in columns.choices if not is_numeric(choice.field))
    Columns(tuple(choice for choice in others if not choice.field.startswith("labels."))).check_fields(_FIELDS)


def numbered(headers: list[str]) -> list[str]:
    """A header that comes again becomes `2nd Distance (km)`, which --column can name. A bare `Unit` may well repeat."""
    seen: Counter[str] = Counter()
    names = []
    for header in headers:
        seen[header] += bool(header) and unit_stem(header) != ""
        names.append(f"{seen[header]}{_ORDINALS.get(seen[header], 'th')} {header}" if seen[header] > 1 else header)
    return names


def renamed(headers: Sequence[str], columns: Columns) -> list[str]:
    """Applies `--column` to headers. Other columns for the same field are set aside; unit columns are renamed too."""
    if not (found := columns.found(headers)):
        return list(headers)
    names = columns.renamed(Row(0, list(headers))).cells
    taken = {_path(choice.field) for choice in found.values()} - {None}
    stems = {snake_case(headers[index]): choice.field for index, choice in found.items()}
    for index, header in enumerate(headers):
        stem = unit_stem(header)
        if index in found and found[index].field == risk_groups.FIELD:  # Several columns add up.
            names[index] = f"{risk_groups.FIELD} {index}"
        elif index in found:
            names[index] = names[index] if is_numeric(found[index].field) else found[index].field
        elif stem in stems:
            names[index] = f"{stems[stem]} unit"
        elif _path(header) in taken or (stem and _path(stem) in taken and stem in map(snake_case, headers)):
            names[index] = f"original {header}"
    return names


def rename_attributes(graph: Graph, columns: Columns) -> None:
    names = cache(lambda keys: renamed(keys, columns))

    def changed(attributes: Attributes) -> Attributes:
        return dict(zip(names(tuple(attributes)), attributes.values(), strict=True))

    known = list({name: None for part in (graph.vertices, graph.edges) for one in part for name in one.attributes})
    for choice in columns.choices:
        if choice.field in ("id", "source", "target", "directed"):
            raise InputError(f"{graph.source}: --column {choice.field} is for tables; for a node's name, see --ids")
        if choice.position(known) is None:
            hint = f"; {nearest(choice.header, known)}" if known else ""
            raise InputError(f"{graph.source}: --column {choice.field}: no attribute is {choice.header!r:.80}{hint}")
    graph.vertices = [vertex._replace(attributes=changed(vertex.attributes)) for vertex in graph.vertices]
    graph.edges = [edge._replace(attributes=changed(edge.attributes)) for edge in graph.edges]


def _path(name: str) -> tuple[str, ...] | None:
    if risk_groups.names_risk_groups(name):
        return (risk_groups.FIELD,)
    meaning = link_field(name) or node_field(name)
    return meaning.path if meaning else None
