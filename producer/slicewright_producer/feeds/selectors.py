"""The one kind of PromQL query that needs no Prometheus to answer: a plain selector such as `load{job="a"}`."""

import ast
import re
from collections.abc import Mapping
from typing import NamedTuple

_STRING = r"""(?:"(?:[^"\\\n]|\\[\\"])*"|'(?:[^'\\\n]|\\[\\'])*'|`[^`]*`)"""
_MATCHER = rf"\s*+(\w++)\s*+(=~|!~|!=|=)\s*+({_STRING})\s*+(?:,\s*+|(?=\}})|$)"
_SELECTOR = re.compile(
    rf"\s*+(?P<metric>[A-Za-z_:][\w:]*+)?\s*+(?:\{{(?P<matchers>(?:{_MATCHER})*+)\}})?\s*+", re.ASCII
)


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
