"""The defaults file: what to give nodes and links when their own file does not say."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from slicewright.formats.json_yaml import read_document
from slicewright.model.base import (
    Amounts,
    Delay,
    Input,
    Labels,
    Loads,
    Money,
    Name,
    Probability,
    Rate,
    RateLoad,
    Text,
    parse,
    refuse,
)
from slicewright.model.topology import BackgroundFractions, Loopback, RiskGroups


class NodeDefaults(Input):
    capacity: Amounts = Field(default={}, description="In a rule, {} makes transit nodes")
    unit_cost: dict[Name, Money] = {}
    fixed_cost: Money | None = None
    loopback: Loopback | None = None
    labels: Labels = {}
    background: Loads = {}
    drained: bool | None = None
    risk_groups: RiskGroups = None


class LinkDefaults(Input):
    bandwidth: Rate | None = None
    unit_cost: Money | None = None
    delay_ms: Delay | None = Field(default=None, description="For links whose length is unknown")
    background: RateLoad | None = None
    drained: bool | None = None
    risk_groups: RiskGroups = None


class DefaultsRule(Input):
    match: dict[Name, Text] = Field(description="Labels that must all match; * and ? are wildcards")
    node: NodeDefaults | None = None
    link: LinkDefaults | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.node is None and self.link is None:
            refuse("", "a rule needs a node or a link to say what it sets")
        return self

    def matches(self, labels: Mapping[str, str]) -> bool:
        """Case does not matter."""
        known = {name.casefold(): text.casefold() for name, text in labels.items()}
        return all(
            (text := known.get(name.casefold())) is not None
            and (text == pattern.casefold() or fnmatchcase(text, pattern.casefold()))
            for name, pattern in self.match.items()
        )


class Defaults(Input):
    name: Name | None = None
    max_impact_probability: Probability | None = None
    background: BackgroundFractions | None = None
    node: NodeDefaults = NodeDefaults()
    link: LinkDefaults = LinkDefaults()
    rules: tuple[DefaultsRule, ...] = Field(
        default=(), max_length=1000, description="A later rule wins over an earlier one"
    )

    def resources(self) -> set[str]:
        nodes = (self.node, *(rule.node for rule in self.rules if rule.node))
        return {resource for node in nodes for resource in node.capacity}


def load_defaults(path: str | Path) -> Defaults:
    return parse(Defaults, read_document(path), str(path))


def given(model: Input) -> dict[str, Any]:
    """The fields that the user wrote."""
    return model.model_dump(exclude_unset=True, exclude_none=True)


def overlaid(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """Mappings combine key by key, except that an empty one clears what lies under it. Risk groups add up."""
    combined = dict(under)
    for key, value in over.items():
        below = under.get(key)
        if key == "risk_groups" and isinstance(value, list | tuple):
            combined[key] = list(dict.fromkeys([*value, *(below or ())]))
        else:
            combined[key] = overlaid(below, value) if value and isinstance(value, dict) and below else value
    return combined
