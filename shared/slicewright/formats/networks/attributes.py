"""Converts the attributes of one imported node or link into the fields of a topology."""

import math
import re
from collections import Counter
from collections.abc import Collection
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from slicewright.formats.names import spaced
from slicewright.formats.networks import risk_groups
from slicewright.formats.networks.fields import (
    Attribute,
    Field,
    Path,
    link_field,
    may_be_amount,
    node_field,
    with_units,
)
from slicewright.formats.networks.graph import Edge, Vertex, flattened
from slicewright.formats.networks.speeds import Described, described, speed_in
from slicewright.formats.networks.status import is_out_of_service
from slicewright.formats.tables import is_failed_formula
from slicewright.model import limits
from slicewright.model.errors import InputError
from slicewright.model.written_numbers import is_missing, split_cell

Fields = dict[str, Any]

_DRAWING = re.compile(r"[xyzrgb]|id|key|gid|size|colou?r|fill|_.*|geocode_.*|(label)?graphics\..*|position\.[xy]", re.I)
_DESCRIPTIONS = ("linklabel", "label", "linktype", "type", "description")
_NOTES = ("linknote", "note", "notes", "comment", "comments")
_ADDRESS = re.compile(r"\d{1,3}(\.\d{1,3}){3}(/\d+)?|[^:]*:.*")
_BITS_PER_SECOND = 1e6  # No link carries a million Gbit/s, so such a number is in bit/s.
_FAST = 1_000  # Gbit/s; such a bare number is more likely in Mbit/s.
_UNKNOWN_STATUSES = 5
_JOINERS = "\u200c\u200d"  # Part of the spelling in Persian, and of emoji.
_NO_NUMBER = ("?", "unknown", "missing", "inf", "+inf", "-inf", "infinity", "∞")  # These say more than a blank.


def clean(value: object) -> str:
    """A name or label on one line, and within the limit."""
    text = str(value).lower() if isinstance(value, bool) else spaced(str(value))
    return " ".join("".join(c if c.isprintable() or c in _JOINERS else " " for c in text).split())[
        : limits.NAME_LENGTH
    ].strip()


class _Record:
    """The fields of one node or link, each with the attribute that gave it."""

    def __init__(self, element: Vertex | Edge) -> None:
        self.fields: Fields = deepcopy(dict(element.native))
        self._where = element.where
        self._origins: dict[Path, str] = {}

    def put(self, path: Path, value: float | str, attribute: Attribute) -> None:
        fields = self.fields
        for group in path[:-1]:
            fields = fields.setdefault(group, {})
        written = f"{attribute.name:.80} = {attribute.value!s:.60} {attribute.unit:.30}".strip()
        if path[-1] not in fields:
            fields[path[-1]], self._origins[path] = value, written
        elif not _agree(known := fields[path[-1]], value):
            first = self._origins.get(path, f"{'.'.join(path)} = {known}")
            raise InputError(f"{self._where}: {first} and {written} both give {'.'.join(path)}, but disagree; keep one")


@dataclass
class Interpreter:
    """Reads attributes into fields. `remarks` counts the nodes or links that each assumption was made for."""

    resources: Collection[str] = ()
    bandwidth_unit: str | None = None
    remarks: Counter[str] = field(default_factory=Counter)
    _first: dict[str, str] = field(default_factory=dict)
    _statuses: set[str] = field(default_factory=set)

    def question(self, remark: str, example: str) -> None:
        """Counts a remark, and names the first place where it applied."""
        self.remarks[f"{remark} (first at {self._first.setdefault(remark, example)})"] += 1

    def node(self, vertex: Vertex) -> Fields:
        record = _Record(vertex)
        fields = record.fields
        for attribute in with_units(dict(flattened(vertex.attributes)), lambda name: node_field(name, self.resources)):
            name, value, meaning, _ = attribute
            if name == "capacity" and value == {}:
                fields.setdefault("capacity", {})
            elif meaning and not (name.lower() == "loopback" and _ADDRESS.fullmatch(str(value))):
                if self._is_given(meaning, attribute, vertex):
                    record.put(meaning.path, self._number(meaning, attribute, vertex), attribute)
            elif label := self._other("node", fields, attribute, vertex):
                record.put(("labels", label[0]), label[1], attribute)
        if "labels" in fields:
            fields["labels"] = dict(sorted(fields["labels"].items()))
        position = fields.get("position")
        if position and (len(position) < 2 or abs(position["latitude"]) > 90 or abs(position["longitude"]) > 180):
            self.remarks["nodes whose coordinates are incomplete or not on Earth, and are left out"] += 1
            del fields["position"]
        return fields

    def link(self, edge: Edge) -> tuple[Fields, dict[str, str]]:
        """The link's fields, and its other attributes, which rules may match."""
        record = _Record(edge)
        fields, others = record.fields, {}
        for attribute in with_units(_without_second_speed(dict(flattened(edge.attributes))), link_field):
            if meaning := attribute.meaning:
                if self._is_given(meaning, attribute, edge):
                    read = self._bandwidth if meaning.path == ("bandwidth",) else self._number
                    record.put(meaning.path, read(meaning, attribute, edge), attribute)
            elif label := self._other("link", fields, attribute, edge):
                others[label[0]] = label[1]
        self._read_descriptions(fields, others, edge)
        if edge.legs > 1 and "bandwidth" in fields:
            fields["bandwidth"] /= edge.legs
        return fields, others

    def _is_given(self, meaning: Field, attribute: Attribute, element: Vertex | Edge) -> bool:
        """False for a gap, which the defaults may fill. A failed formula is no gap: it stood for a value."""
        text = str(attribute.value).strip()
        place = f"{element.where}: {attribute.name:.80}"
        if failed := next(filter(is_failed_formula, (text, attribute.unit)), None):
            if meaning.path[0] != "position":
                raise InputError(f"{place}: {failed} is a formula that failed; correct it, or leave the cell empty")
        elif not _is_absent(attribute.value):
            return True
        if failed or text.lower() in _NO_NUMBER:
            self.question("amounts that are no number, and are left out", f"{place}: {text}")
        return False

    def _other(self, kind: str, fields: Fields, attribute: Attribute, element: Vertex | Edge) -> tuple[str, str] | None:
        """For an attribute that is no field: drains on an out-of-service status, and returns it as a label."""
        name, value = attribute.name, str(attribute.value)
        if risk_groups.names_risk_groups(name):
            self._add_risk_groups(kind, fields, risk_groups.groups_in(attribute.value, f"{element.where}: {name:.80}"))
            return None if name.startswith(risk_groups.FIELD) else _label(name, attribute.value)
        if is_failed_formula(value) and name.lower() != "drained":
            self.question(
                "cells with a formula that failed, which are left out", f"{element.where}: {name:.80}: {value}"
            )
            return None
        out = False if _is_absent(attribute.value) and not is_failed_formula(value) else is_out_of_service(name, value)
        if name.lower() == "drained":
            if out is None:
                raise InputError(f"{element.where}: {name}: expected true or false, got {value!r:.60}")
            fields["drained"] = out or fields.get("drained", False)
            return None
        if out:
            self._drain(kind, fields)
        elif out is None:
            status = f"{clean(name)} is {clean(value)!r}"
            if len(self._statuses) < _UNKNOWN_STATUSES:
                self._statuses.add(status)
            status = status if status in self._statuses else "status is another"
            self.remarks[f"{kind}s whose {status}, which is taken as in service; a rule can set drained"] += 1
        elif may_be_amount(name, kind) and not name.startswith("labels.") and split_cell(value):
            self.question(f"{kind}s with an amount that is not read (see --column)", f"{element.where}: {name:.80}")
        return _label(name, attribute.value)

    def _add_risk_groups(self, kind: str, fields: Fields, names: list[str]) -> None:
        if found := list(filter(None, map(clean, names))):
            self.remarks[f"{kind}s that are in a risk group"] += risk_groups.FIELD not in fields
            fields[risk_groups.FIELD] = list(dict.fromkeys([*fields.get(risk_groups.FIELD, ()), *found]))

    def _drain(self, kind: str, fields: Fields) -> None:
        if not fields.get("drained"):
            self.remarks[f"{kind}s that are planned or out of service, and are drained"] += 1
        fields["drained"] = True

    def _read_descriptions(self, fields: Fields, others: dict[str, str], edge: Edge) -> None:
        lower = {name.lower(): text for name, text in others.items()}
        if any(described(lower[name]).drained for name in _DESCRIPTIONS + _NOTES if name in lower):
            self._drain("link", fields)
        labels = ((lower[name], described(lower[name])) for name in _DESCRIPTIONS if name in lower)
        text, label = next(((text, one) for text, one in labels if one.speed or one.unclear), ("", Described()))
        example = f"{edge.where}: {text!r:.80}"
        if "bandwidth" in fields:
            if label.speed and not label.at_most and not math.isclose(label.speed, fields["bandwidth"], rel_tol=0.1):
                self.question("links whose label names another speed than their bandwidth, which is used", example)
        elif label.speed:
            self.remarks["links whose bandwidth is read from a label, such as OC-192 or 10GE"] += 1
            fields["bandwidth"] = round(label.speed, 12)
            if label.at_most:
                self.question("links that may be slower, since their label gives only an upper bound", example)
        elif label.unclear:
            self.question("links whose label is only partly understood, and is not used", example)

    def _number(self, meaning: Field, attribute: Attribute, element: Vertex | Edge) -> float:
        name, value, _, unit = attribute
        try:
            number = meaning.number(value, element.decimal, unit)
        except ValueError as error:
            raise InputError(f"{element.where}: {name:.80}: {error}") from None
        if number > limits.AMOUNT and meaning.path in (("capacity", "memory"), ("capacity", "storage")):
            advice = f"if it is in bytes, name it '{name:.80} (B)'"
            raise InputError(f"{element.where}: {name:.80}: {number:,.0f} GB is too much; {advice}")
        return number

    def _bandwidth(self, meaning: Field, attribute: Attribute, edge: Vertex | Edge) -> float:
        text = str(attribute.value)
        parts = split_cell(text)
        is_bare = bool(parts and not (parts[1] or meaning.unit or attribute.unit))
        if is_bare and self.bandwidth_unit:
            meaning, is_bare = meaning._replace(unit=self.bandwidth_unit), False
        try:
            speed = self._number(meaning, attribute, edge)
        except InputError:
            in_words = speed_in(text if not attribute.unit else f"{text} {attribute.unit}")
            if not in_words or described(text).drained:
                raise
            speed, is_bare = in_words, False
        if is_bare and speed >= _BITS_PER_SECOND:
            self.remarks["links whose bandwidth has no unit and is read as bit/s (see --bandwidth-unit)"] += 1
            speed /= 1e9
        elif is_bare:
            warning = "very high as Gbit/s" if speed >= _FAST else "read as Gbit/s"
            self.remarks[f"links whose bandwidth has no unit and is {warning} (see --bandwidth-unit)"] += 1
        return round(speed, 12)  # Converting units leaves noise in the last digits.


def _without_second_speed(attributes: dict[str, Any]) -> dict[str, Any]:
    """The Topology Zoo gives a speed twice: in bit/s, and as words that may be a range."""
    if not _is_absent(attributes.get("LinkSpeedRaw")):
        return {name: value for name, value in attributes.items() if name not in ("LinkSpeed", "LinkSpeedUnits")}
    return attributes


def _agree(one: float | str, other: float | str) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return math.isclose(one, other, rel_tol=1e-6)


def _is_absent(value: object) -> bool:
    return value == {} or is_missing(str(value))


def _label(name: str, value: object) -> tuple[str, str] | None:
    if value is None or isinstance(value, dict | list) or _DRAWING.fullmatch(name):
        return None
    key, text = clean(re.sub(r"^labels?[._:]", "", name)), clean(value)
    return (key, text) if key and text and text not in ("nan", "NaN") else None
