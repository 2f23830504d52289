"""Which packets belong to a slice."""

import ipaddress
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Annotated, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from slicewright.model import limits
from slicewright.model.base import Input, refuse


class Span(NamedTuple):
    """A prefix's addresses. IPv6 is numbered after IPv4, so the two never overlap."""

    first: int
    last: int

    def covers(self, other: "Span") -> bool:
        return self.first <= other.first and other.last <= self.last

    def overlaps(self, other: "Span") -> bool:
        return self.first <= other.last and other.first <= self.last


@lru_cache(maxsize=1 << 16)
def span_of(prefix: str) -> Span:
    network = ipaddress.ip_network(prefix)
    first = int(network.network_address) + (1 << 32 if network.version == 6 else 0)
    return Span(first, first + network.num_addresses - 1)


def _prefix(value: object) -> str:
    """One spelling for each prefix. A bare address stands for itself."""
    try:
        if not isinstance(value, str) or "%" in value or len(value) > limits.WRITTEN_LENGTH:
            raise ValueError
        written = ipaddress.ip_interface(value.strip())
    except ValueError:
        raise ValueError(f"expected a prefix such as 10.8.0.0/24 or 2001:db8::/48, got {value!r:.60}") from None
    if written.ip != written.network.network_address:
        raise ValueError(f"{written} has host bits set; write {written.network}, or {written.ip} for the one address")
    if written.version == 6 and written.ip.ipv4_mapped:
        raise ValueError(f"{value.strip()} is IPv4-mapped, which no packet carries; write it as IPv4")
    return str(written.network)


Prefix = Annotated[str, BeforeValidator(_prefix)]


Prefixes = Annotated[tuple[Prefix, ...], Field(min_length=1, max_length=limits.PREFIXES)]


def check_apart(prefixes: Mapping[str, str], advice: str) -> None:
    """Refuse prefixes that overlap. They are given by the field that holds each."""
    earlier: list[str] = []
    for field, prefix in prefixes.items():
        for other in earlier:
            if span_of(prefix).overlaps(span_of(other)):
                refuse(field, f"{prefix} overlaps {other}; {advice}")
        earlier.append(prefix)


def widest(prefixes: Iterable[str]) -> tuple[str, ...]:
    """Without those that lie inside another."""
    found = dict.fromkeys(prefixes)
    return tuple(a for a in found if not any(a != b and span_of(b).covers(span_of(a)) for b in found))


class Traffic(Input):
    """Packets from or to these prefixes belong to the slice."""

    prefixes: Prefixes

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_apart({f"prefixes[{at}]": each for at, each in enumerate(self.prefixes)}, "give only the wider one")
        return self
