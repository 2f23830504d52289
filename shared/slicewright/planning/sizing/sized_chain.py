"""From a request to the chain that an engine places."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Self

import numpy as np

from slicewright.model.booking import SCALE, interval, units_up
from slicewright.model.plan import Allocation, Sizing
from slicewright.model.request import Request
from slicewright.model.topology import PODS
from slicewright.planning.capacity.network import UNLIMITED, Network
from slicewright.planning.sizing.branching import MOST_INSTANCES, Pattern
from slicewright.planning.sizing.chain import Chain, ChainFunction, ChainLink, NodeMinimum
from slicewright.planning.sizing.copies import CopySupply, Size, size, success_probability
from slicewright.planning.sizing.demand import Demand
from slicewright.planning.sizing.hosts import host_limits
from slicewright.slices.footprint import Footprint
from slicewright.slices.slice import Part


@dataclass(frozen=True, eq=False)
class SizedChain:
    """One part of a request, sized."""

    request: Request  # Of the part, so without periods.
    pattern: Pattern
    size: Size  # What the promise asks for. Coverage may ask for more copies.
    spares: int = 0  # Copies booked beyond those, to survive a loss.

    @classmethod
    def of(cls, request: Request, pattern: Pattern, method: Sizing) -> Self:
        return cls(
            request, pattern, size(Demand.of(request), per_copy(request, pattern), request.success_probability, method)
        )

    def at(self, copies: int) -> Self:
        """The same chain at another size, to ask whether it would fit. Its probability is not brought up to date."""
        return replace(self, size=self.size._replace(copies=copies))

    def resized(self, copies: int) -> Self:
        """The same chain at another size, with what that size achieves."""
        achieved = success_probability(Demand.of(self.request), per_copy(self.request, self.pattern), copies)
        return replace(self, size=self.size._replace(copies=copies, success_probability=achieved))

    @property
    def interval(self) -> tuple[int, int]:
        return interval(self.request)

    @property
    def copies(self) -> int:
        if not self.request.coverage:
            return self.size.copies + self.spares
        return max(self.size.copies, -(-sum(self.areas().values()) // self._covered_groups())) + self.spares

    def with_most_spares(self) -> Self:
        """Only the placement tells how many spare copies `survives` takes. They at most double the chain."""
        return replace(self, spares=self.copies) if self.request.survives else self

    def unplaced(self) -> Part:
        """The part at this size, with the footprint that it will have wherever it is placed."""
        instances, units = ([n * self.copies for n in each] for each in (self.pattern.instances(), self.pattern.units))
        size = Allocation(gamma=self.size.safety_factor, copies=self.copies)
        return Part(self.request, size, needs=Footprint.unplaced(self.request, instances, units))

    def with_spares_of(self, instances: Mapping[tuple[int, int], int]) -> Self:
        """With the spares that `instances`, by function and node, include."""
        booked = sum(count for (function, _), count in instances.items() if function == 0) // self.pattern.groups[0]
        return replace(self, spares=self.spares + booked - self.copies)

    def areas(self) -> dict[str, int]:
        """The least number of groups of the covered function in each area."""
        if not self.request.coverage:
            return {}
        groups = self.size.copies * self._covered_groups()
        return {area: math.ceil(Decimal(repr(share)) * groups) for area, share in self.request.coverage.shares.items()}

    def _covered_groups(self) -> int:
        assert self.request.coverage
        return self.pattern.groups[
            [function.name for function in self.request.functions].index(self.request.coverage.function)
        ]

    def countable(self) -> bool:
        """Whether the chain is small enough for the ledger's and the solvers' numbers."""
        amounts = [
            *zip(
                (max(f.instance.values(), default=0) for f in self.request.functions),
                self.pattern.instances(),
                strict=True,
            ),
            *zip((link.instance for link in self.request.links), self.pattern.units, strict=True),
        ]
        copies = self.copies * (2 if self.request.survives else 1)
        return all(
            copies * count <= MOST_INSTANCES and copies * count * units_up(amount) < UNLIMITED
            for amount, count in amounts
        )

    def chain(self, network: Network) -> Chain:
        """The engine's instances are the pattern's groups."""
        request, pattern, copies = self.request, self.pattern, self.copies
        functions = []
        for function, group_size, groups in zip(request.functions, pattern.group_size, pattern.groups, strict=True):
            amounts = {name: units_up(amount) * group_size for name, amount in function.instance.items() if amount}
            if amounts and PODS in network.node_resources:
                amounts.setdefault(PODS, SCALE * group_size)
            minimums: tuple[NodeMinimum, ...] = ()
            if request.coverage and request.coverage.function == function.name:
                label = request.coverage.label
                minimums = tuple(
                    NodeMinimum(network.labelled({label: area}), least) for area, least in self.areas().items()
                )
            most = np.full(len(network.node_ids), min(copies * groups, MOST_INSTANCES))
            for allowed in host_limits(network, request, function).values():
                most *= allowed
            functions.append(ChainFunction(function.name, amounts, copies * groups, most, minimums))
        position = {function.name: index for index, function in enumerate(request.functions)}
        links = []
        for link, units in zip(request.links, pattern.units, strict=True):
            source, target = position[link.source], position[link.target]
            per_source, per_target = units // pattern.groups[source], units // pattern.groups[target]
            delay = min((each for each in (link.max_delay_ms, request.max_delay_ms) if each is not None), default=None)
            links.append(ChainLink(source, target, units_up(link.instance), delay, per_source, per_target))
        ways = () if request.max_delay_ms is None else tuple(way for way in request.ways() if len(way) > 1)
        return Chain(tuple(functions), tuple(links), copies, request.max_delay_ms if ways else None, ways)


def per_copy(request: Request, pattern: Pattern) -> CopySupply:
    """What one copy supplies, in the order of `Demand`."""
    supply = [
        function.instance.get(resource, 0) * instances
        for function, instances in zip(request.functions, pattern.instances(), strict=True)
        for resource in function.per_user
    ]
    links = zip(request.links, pattern.units, strict=True)
    return (*supply, *(link.instance * units for link, units in links if link.per_user))
