"""A service chain in whole instances and route units, as the placement engines take it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from slicewright.arrays import Ints, Mask


class NodeMinimum(NamedTuple):
    """At least `least` of a function's instances run on `nodes`. The nodes of two minimums may overlap."""

    nodes: Mask
    least: int


@dataclass(frozen=True, eq=False)
class ChainFunction:
    name: str
    size: dict[str, int]  # One instance, in ledger units; every entry is positive. Empty for an endpoint.
    count: int
    most: Ints  # The most instances that each node may take, whatever its room: 0 where labels forbid.
    minimums: tuple[NodeMinimum, ...] = ()


@dataclass(frozen=True)
class ChainLink:
    source: int  # Positions in `Chain.functions`.
    target: int
    size: int  # One unit, in ledger units.
    max_delay_ms: float | None = None
    # Units that leave each source instance and reach each target instance. Only `branching: split` makes them differ.
    per_source: int = 1
    per_target: int = 1


@dataclass(frozen=True, eq=False)
class Chain:
    functions: tuple[ChainFunction, ...]
    links: tuple[ChainLink, ...]
    copies: int = 1
    max_delay_ms: float | None = None  # For each of the `ways`.
    ways: tuple[tuple[int, ...], ...] = ()  # Runs of two links or more.

    def at(self, copies: int) -> Self:
        """Returns the chain with another number of copies, the same allowed nodes and the same minimums."""
        functions = []
        for function in self.functions:
            count = function.count // self.copies * copies
            most = np.where(function.most >= function.count, count, function.most)
            functions.append(replace(function, count=count, most=most))
        return replace(self, functions=tuple(functions), copies=copies)

    def on(self, hosts: Sequence[Mask]) -> Self:
        """Returns the chain with each function restricted to the nodes in its entry of `hosts`."""
        kept = (replace(each, most=each.most * nodes) for each, nodes in zip(self.functions, hosts, strict=True))
        return replace(self, functions=tuple(kept))

    def within(self, delays: Sequence[float | None]) -> Self:
        """Returns the chain with these limits on its links' delays, and none from end to end."""
        links = (replace(link, max_delay_ms=limit) for link, limit in zip(self.links, delays, strict=True))
        return replace(self, links=tuple(links), max_delay_ms=None, ways=())

    def delay_limits(self) -> list[tuple[tuple[int, ...], float]]:
        """Each run of links whose delay is limited, with its limit."""
        own: list[tuple[tuple[int, ...], float]] = [
            ((at,), link.max_delay_ms) for at, link in enumerate(self.links) if link.max_delay_ms is not None
        ]
        return own if self.max_delay_ms is None else [*own, *((way, self.max_delay_ms) for way in self.ways)]

    def units(self, link: ChainLink) -> int:
        """How many route units the link has in all."""
        return self.functions[link.source].count * link.per_source
