"""What a file says of one node or link, as the fields of our format."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from slicewright.graphs.fields import Field, link_field, node_field
from slicewright.graphs.graph import Edge, Vertex, flattened, is_yes
from slicewright.graphs.speeds import speed_in
from slicewright.model import limits
from slicewright.model.errors import InputError
from slicewright.written_numbers import is_missing, split_cell

Fields = dict[str, Any]

_DRAWING = re.compile(r"[xyzrgb]|id|key|gid|size|colou?r|fill|_.*|geocode_.*|(label)?graphics\..*|position\.[xy]", re.I)
_DESCRIPTIONS = ("linklabel", "label", "linktype", "type", "description")
_ADDRESS = re.compile(r"\d+(\.\d+){3}(/\d+)?|.*:.*")
_BITS_PER_SECOND = 1e6  # No link carries a million Gbit/s, so such a number is in bit/s.
_FASTEST = 2_000  # Gbit/s; a larger bare number is more likely in Mbit/s.


def clean(value: object) -> str:
    """A name or label on one line, and within the limit."""
    text = str(value).lower() if isinstance(value, bool) else unicodedata.normalize("NFC", str(value))
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())[: limits.NAME_LENGTH].strip()


@dataclass
class Interpreter:
    """`remarks` counts, for each thing assumed, the nodes or links that it concerns."""

    resources: Collection[str] = ()
    bandwidth_unit: str | None = None
    remarks: Counter[str] = field(default_factory=Counter)

    def node(self, vertex: Vertex) -> Fields:
        fields: Fields = deepcopy(dict(vertex.native))
        for name, value in flattened(vertex.attributes):
            meaning = node_field(name, self.resources)
            if name == "capacity" and value == {}:
                fields.setdefault("capacity", {})
            elif meaning and not (name.lower() == "loopback" and _ADDRESS.fullmatch(str(value))):
                if not _is_absent(value):
                    _put(fields, meaning, self._number(meaning, name, value, vertex))
            elif name.lower() == "drained":
                fields["drained"] = is_yes(value)
            elif label := _label(name, value):
                fields.setdefault("labels", {})[label[0]] = label[1]
        if "labels" in fields:
            fields["labels"] = dict(sorted(fields["labels"].items()))
        position = fields.get("position")
        if position and (len(position) < 2 or abs(position["latitude"]) > 90 or abs(position["longitude"]) > 180):
            self.remarks["nodes whose coordinates are incomplete or not on Earth, and are left out"] += 1
            del fields["position"]
        return fields

    def link(self, edge: Edge) -> tuple[Fields, dict[str, str]]:
        """The link's fields, and its other attributes, which rules may match."""
        fields: Fields = {}
        others: dict[str, str] = {}
        for name, value in _with_speed_unit(dict(flattened(edge.attributes))):
            if meaning := link_field(name):
                if not _is_absent(value):
                    read = self._bandwidth if meaning.path == ("bandwidth",) else self._number
                    _put(fields, meaning, read(meaning, name, value, edge))
            elif name.lower() == "drained":
                fields["drained"] = is_yes(value)
            elif label := _label(name, value):
                others[label[0]] = label[1]
        if "bandwidth" not in fields and "bandwidth" not in edge.native and (speed := _described_speed(others)):
            self.remarks["links whose bandwidth is read from a label, such as OC-192 or 10GE"] += 1
            fields["bandwidth"] = speed
        if "bandwidth" in fields:
            fields["bandwidth"] = round(fields["bandwidth"], 12)  # Converting units leaves noise in the last digits.
        return fields | dict(edge.native), others

    def _number(self, meaning: Field, name: str, value: object, element: Vertex | Edge) -> float:
        try:
            return meaning.number(value, element.decimal)
        except ValueError as error:
            raise InputError(f"{element.where}: {name:.80}: {error}") from None

    def _bandwidth(self, meaning: Field, name: str, value: object, edge: Vertex | Edge) -> float:
        meaning = meaning._replace(unit=meaning.unit or self.bandwidth_unit or "")
        try:
            speed = self._number(meaning, name, value, edge)
        except InputError:
            if described := speed_in(str(value)) if not str(value).startswith("-") else None:
                return described
            raise
        if meaning.unit or (split_cell(str(value)) or ("", ""))[1]:
            return speed
        if speed >= _BITS_PER_SECOND:
            self.remarks["links whose bandwidth has no unit and is read as bit/s (see --bandwidth-unit)"] += 1
            return speed / 1e9
        warning = "very high as Gbit/s" if speed > _FASTEST else "read as Gbit/s"
        self.remarks[f"links whose bandwidth has no unit and is {warning} (see --bandwidth-unit)"] += 1
        return speed


def _with_speed_unit(attributes: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """The Topology Zoo gives a speed twice: in bit/s, and as a number with a prefix in another attribute."""
    for name, value in attributes.items():
        if name != "LinkSpeed":
            yield name, value
        elif _is_absent(attributes.get("LinkSpeedRaw")):
            prefix = attributes.get("LinkSpeedUnits")
            yield (name, value) if _is_absent(prefix) else ("description", f"{value} {str(prefix)[0].upper()}bps")


def _described_speed(attributes: dict[str, str]) -> float | None:
    lower = {name.lower(): text for name, text in attributes.items()}
    return next(filter(None, (speed_in(lower.get(name, "")) for name in _DESCRIPTIONS)), None)


def _is_absent(value: object) -> bool:
    return value == {} or is_missing(str(value))


def _label(name: str, value: object) -> tuple[str, str] | None:
    if value is None or isinstance(value, dict | list) or _DRAWING.fullmatch(name):
        return None
    key, text = clean(re.sub(r"^labels?[._:]", "", name)), clean(value)
    return (key, text) if key and text and text not in ("nan", "NaN") else None


def _put(fields: Fields, meaning: Field, number: float) -> None:
    *groups, last = meaning.path
    for group in groups:
        fields = fields.setdefault(group, {})
    fields.setdefault(last, number)
