"""Mapping files: which monitored series is the load of which resource, and in what unit."""

import ast
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from slicewright.formats.json_yaml import read_document
from slicewright.model import limits
from slicewright.model.base import Input, Name, Number, Text, parse, refuse
from slicewright.model.booking import key_fields, link_key, node_key
from slicewright.model.telemetry import LARGEST_VALUE, resource_key
from slicewright.model.units import UNITS, dimension_of

_STRING = r"""(?:"(?:[^"\\\n]|\\[\\"])*"|'(?:[^'\\\n]|\\[\\'])*'|`[^`]*`)"""
_MATCHER = rf"\s*+(\w++)\s*+(=~|!~|!=|=)\s*+({_STRING})\s*+(?:,\s*+|(?=\}})|$)"
_SELECTOR = re.compile(
    rf"\s*+(?P<metric>[A-Za-z_:][\w:]*+)?\s*+(?:\{{(?P<matchers>(?:{_MATCHER})*+)\}})?\s*+", re.ASCII
)

PERCENT = "%"
_PLACEHOLDER = re.compile(r"\{([\w.]+)\}")
_PORT = re.compile(r":\d+$")
_ARROW = re.compile(r"->|→")


class Selector(NamedTuple):
    matchers: tuple[tuple[str, re.Pattern[str], bool], ...]  # A label, a pattern, and whether it must match.

    def fits(self, labels: Mapping[str, str]) -> bool:
        return all(bool(pattern.fullmatch(labels.get(label, ""))) == wanted for label, pattern, wanted in self.matchers)


def parse_selector(query: str) -> Selector | None:
    """None for any other query."""
    if not (found := _SELECTOR.fullmatch(query)):
        return None
    matchers = [("__name__", re.compile(found["metric"]), True)] if found["metric"] else []
    for label, operator, quoted in re.findall(_MATCHER, found["matchers"] or ""):
        try:
            text = quoted[1:-1] if quoted[0] == "`" else ast.literal_eval(quoted)
            matchers.append((label, re.compile(text if "~" in operator else re.escape(text)), "!" not in operator))
        except (re.error, OverflowError, SyntaxError, ValueError):
            return None
    return Selector(tuple(matchers)) if matchers else None


def _regex(text: str) -> str:
    try:
        re.compile(text)
    except (re.error, OverflowError) as error:
        raise ValueError(f"is not a regular expression: {error}") from None
    return text


class Target(NamedTuple):
    """Where a series goes, and how to read its values."""

    key: str
    unit: str | None = None
    scale: float = 1

    def factor(self, capacity: float) -> float:
        """What turns a value into cores, GB or Gbit/s."""
        if self.unit == PERCENT:
            return self.scale * capacity / 100
        return self.scale * (float(UNITS[self.unit][1]) if self.unit else 1)


def unit_fault(unit: str, resource: str) -> str | None:
    """Why `unit` cannot measure `resource`, if it cannot."""
    if unit == PERCENT:
        return None
    if unit not in UNITS or UNITS[unit][0] == "delay":
        return f"unknown unit {unit!r}; use one like cores, B, MiB, bit/s, B/s or Mbit/s, or % of capacity"
    return None if dimension_of(resource) in (None, UNITS[unit][0]) else f"{resource} is not measured in {unit}"


class MappingRule(Input):
    """`node`, `resource`, `source` and `target` may hold labels in braces, such as `{instance}`."""

    query: str | None = Field(default=None, min_length=1, description="The PromQL that the poller asks for")
    name: Name | None = Field(default=None, description="Of the metric or the column; * stands for any text")
    match: dict[Name, Annotated[Text, AfterValidator(_regex)]] = Field(
        default={}, description="A regular expression for each label. Its named groups become labels"
    )
    node: Name | None = None
    resource: Name | None = None
    source: Name | None = None
    target: Name | None = None
    unit: Name | None = Field(default=None, description="Such as B, MiB, bit/s or B/s, or % of capacity")
    scale: Annotated[Number, Field(gt=0)] = Field(default=1, description="Multiplies every value")

    @model_validator(mode="after")
    def _check(self) -> Self:
        resource = key_fields(resource_key(self.node, self.resource, self.source, self.target))["resource"]
        if self.unit and (fault := unit_fault(self.unit, resource)):
            refuse("unit", fault)
        return self

    @cached_property
    def _names(self) -> re.Pattern[str] | None:
        return re.compile(".*".join(map(re.escape, self.name.split("*")))) if self.name else None

    @cached_property
    def _selector(self) -> Selector | None:
        return parse_selector(self.query) if self.query else None

    @property
    def needs_evaluating(self) -> bool:
        """Whether only running `query` can tell which series are meant."""
        return bool(self.query and not self.name and not self._selector)

    def selects(self, name: str, labels: Mapping[str, str]) -> bool:
        """Whether a series that did not come from `query` is meant."""
        if self._names:
            return any(self._names.fullmatch(known) for known in (name, labels.get("__name__", name)))
        return self._selector.fits({"__name__": name, **labels}) if self._selector else not self.query

    def place(self, name: str, labels: Mapping[str, str], aliases: Mapping[str, str]) -> Target | None:
        """None when the series lacks a label that this rule needs, or fails `match`."""
        known = {"name": name, "host": _PORT.sub("", labels.get("instance", "")), **labels}
        for label, pattern in self.match.items():
            if not (found := re.fullmatch(pattern, known.get(label, ""))):
                return None
            known |= found.groupdict("")
        parts = []
        for template in (self.node, self.resource) if self.node else (self.source, self.target):
            if not all(known.get(label) for label in _PLACEHOLDER.findall(template or "")):
                return None
            text = _tidy(_PLACEHOLDER.sub(lambda label: known[label[1]], template or ""))
            parts.append(aliases.get(text, text)[: limits.NAME_LENGTH + 1])  # Any longer is as unknown.
        return Target((node_key if self.node else link_key)(*parts), self.unit, self.scale)


class SeriesMapping(Input):
    series: tuple[MappingRule, ...] = Field(min_length=1, description="The first rule that fits a series places it")
    aliases: dict[Name, Name] = Field(default={}, description="The topology's name for a name that monitoring uses")

    def place(self, name: str, labels: Mapping[str, str]) -> Target | None:
        """Where a pushed or exported series goes."""
        name = _tidy(name)
        # An expression's results have no metric name, so they can be placed only when there is no other query.
        is_result = "__name__" not in labels and len(self.queries) == 1
        rules = (rule for rule in self.series if rule.selects(name, labels) or (is_result and rule.needs_evaluating))
        return self._first(rules, name, labels)

    def selects(self, name: str, labels: Mapping[str, str]) -> bool:
        """Whether a rule means this series, even if its labels then fail to place it."""
        return any(rule.selects(_tidy(name), labels) for rule in self.series)

    def place_result(self, query: str, labels: Mapping[str, str]) -> Target | None:
        """Where a series that `query` returned goes."""
        return self._first((rule for rule in self.series if rule.query == query), labels.get("__name__", ""), labels)

    def _first(self, rules: Iterable[MappingRule], name: str, labels: Mapping[str, str]) -> Target | None:
        return next(filter(None, (rule.place(name, labels, self.aliases) for rule in rules)), None)

    @cached_property
    def queries(self) -> dict[str, int]:
        """Each distinct query, and the position of its first rule."""
        found: dict[str, int] = {}
        for position, rule in enumerate(self.series):
            if rule.query:
                found.setdefault(rule.query, position)
        return found


def load_mapping(path: str | Path) -> SeriesMapping:
    return parse(SeriesMapping, read_document(path), str(path))


def load_from(value: float) -> float | None:
    """A monitored value as a load. NaN, which stale markers are too, is missing. A difference may dip below zero."""
    return max(value, 0) if abs(value) <= LARGEST_VALUE else None


def natural_key(name: str, labels: Mapping[str, str]) -> str | None:
    """The resource that a series names by itself: `edge-0/cpu`, `edge-0->radio-0`, or labels like a sample's fields."""
    if "node" in labels and "resource" in labels:
        return node_key(_tidy(labels["node"]), _tidy(labels["resource"]))
    ends = [labels["source"], labels["target"]] if "source" in labels and "target" in labels else _ARROW.split(name)
    if len(ends) == 2:
        return link_key(*map(_tidy, ends))
    node, _, resource = name.rpartition("/")
    return node_key(_tidy(node), _tidy(resource)) if node and resource else None


def _tidy(text: str) -> str:
    """As the topology spells names. Tabs and newlines, which no name holds, would break a key apart."""
    return unicodedata.normalize("NFC", re.sub(r"[\t\n]", " ", text).strip())
