"""Rejects IP prefixes that overlap another slice's, or are not the tenant's."""

import ipaddress
from bisect import bisect
from dataclasses import dataclass, replace
from functools import cached_property

from slicewright.model.plan import Reason
from slicewright.model.request import Request
from slicewright.model.traffic import Span, span_of
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Policy
from slicewright.slices.slice import Slice


@dataclass(frozen=True)
class PrefixRules(Policy):
    taken: tuple[Span, ...] = ()  # By the other live slices: sorted, and disjoint.
    allowed: tuple[str, ...] | None = None  # To the tenant.
    had: tuple[str, ...] = ()  # By the slice that is resized. It may keep them under a limit that came later.

    def screen(self, snapshot: Snapshot, request: Request) -> Reason | None:
        # The tenant's limit comes first, so that it learns nothing about the addresses beyond it.
        for prefix in request.prefixes if self.allowed is not None else ():
            if not any(span.covers(span_of(prefix)) for span in self._permitted):
                message = f"Its prefix {prefix} is not within those that the tenant may use."
                return Reason(code="quota", message=message, limit="prefixes")
        for prefix in request.prefixes:
            at = bisect(self.taken, span := span_of(prefix))
            if any(span.overlaps(other) for other in self.taken[max(at - 1, 0) : at + 1]):
                message = f"Its prefix {prefix} overlaps that of another live slice."
                return Reason(code="constraints", message=message, limit="traffic")
        return None

    def after(self, decided: Slice) -> "PrefixRules":
        if not (decided.live and decided.request.prefixes):
            return self
        return replace(self, taken=tuple(sorted((*self.taken, *map(span_of, decided.request.prefixes)))))

    def ended(self, request: Request) -> "PrefixRules":
        freed = set(map(span_of, request.prefixes))
        return replace(self, taken=tuple(span for span in self.taken if span not in freed)) if freed else self

    @cached_property
    def _permitted(self) -> list[Span]:
        """Two halves permit the whole."""
        networks = [ipaddress.ip_network(prefix) for prefix in (*(self.allowed or ()), *self.had)]
        four = ipaddress.collapse_addresses(each for each in networks if each.version == 4)
        six = ipaddress.collapse_addresses(each for each in networks if each.version == 6)
        return [span_of(str(each)) for each in (*four, *six)]
