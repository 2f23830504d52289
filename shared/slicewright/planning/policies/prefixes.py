"""Rejects IP prefixes that overlap another slice's, or are not the tenant's."""

import ipaddress
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

from slicewright.model.plan import Reason
from slicewright.model.traffic import Span, span_of
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Policy, Refusal
from slicewright.slices.slice import Slice


@dataclass(frozen=True)
class PrefixRules(Policy):
    taken: tuple[tuple[Span, str], ...] = ()  # By the live slices, each with the slice's id: sorted, and disjoint.
    allowed: tuple[str, ...] | None = None  # To the tenant.

    @classmethod
    def of(cls, owners: Iterable[tuple[str, str]], allowed: tuple[str, ...] | None) -> Self:
        return cls(tuple(sorted((span_of(prefix), owner) for prefix, owner in owners)), allowed)

    def refusal(self, snapshot: Snapshot, new: Slice, old: Slice | None) -> Refusal | None:
        # The tenant's limit comes first, so that it learns nothing about the addresses beyond it.
        if self.allowed is not None:
            permitted = _merged((*self.allowed, *(old.request.prefixes if old else ())))  # A later limit takes nothing.
            for prefix in new.request.prefixes:
                if not any(span.covers(span_of(prefix)) for span in permitted):
                    message = f"Its prefix {prefix} is not within those that the tenant may use."
                    return Refusal(Reason(code="quota", message=message, limit="prefixes"), temporary=False)
        others = [each for each in self.taken if each[1] != old.id] if old else self.taken
        for prefix in new.request.prefixes:
            at = bisect_left(others, span := span_of(prefix), key=lambda each: each[0])
            if any(span.overlaps(other) for other, _ in others[max(at - 1, 0) : at + 1]):
                message = f"Its prefix {prefix} overlaps that of another live slice."
                return Refusal(Reason(code="constraints", message=message, limit="traffic"), temporary=True)
        return None

    def after(self, snapshot: Snapshot, decided: Slice) -> "PrefixRules":
        if not decided.request.prefixes:
            return self
        own = [(span_of(prefix), decided.id) for prefix in decided.request.prefixes] if decided.live else []
        return replace(self, taken=tuple(sorted(own + [each for each in self.taken if each[1] != decided.id])))


@lru_cache(maxsize=64)
def _merged(prefixes: tuple[str, ...]) -> list[Span]:
    """Two halves permit the whole."""
    networks = list(map(ipaddress.ip_network, prefixes))
    four = ipaddress.collapse_addresses(each for each in networks if each.version == 4)
    six = ipaddress.collapse_addresses(each for each in networks if each.version == 6)
    return [span_of(str(each)) for each in (*four, *six)]
