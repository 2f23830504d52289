"""Finds the slices whose packets leave this node by another way than planned, and counts each virtual link's packets.

There are two witnesses. The kernel says where it would send a packet, even one that it then drops. Counters say where
packets went, even inside GTP-U, where other addresses decide. So packets overrule the kernel until its answer changes.
Only the kernel can say whether a split is made, since all the packets of one flow rightly take one way.
"""

import ipaddress
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from slicewright.model.shaping import Flow, NodeShaping
from slicewright_producer.agent import nft, routing
from slicewright_producer.agent.classes import NEIGHBOUR_DISCOVERY
from slicewright_producer.agent.routing import Probe
from slicewright_producer.agent.steering import versions
from slicewright_producer.agent.tc import Device

TABLE = "inet slicewright-watch"
_NOISE = 0.01  # A share of the traffic that proves nothing.
_ASTRAY, _NO_ROUTE = "do not go", "have no route, and do not go"
_PROBES = 32  # Asked again in one round.


class Subject(NamedTuple):
    """A virtual link with prefixes at both ends or, without `flow`, the rest of a slice."""

    slice: str
    flow: Flow | None
    prefixes: tuple[str, ...]
    next_hops: Mapping[str, float]
    devices: Sequence[Device]
    counter: str  # Of the packets that follow the plan.

    @property
    def strays(self) -> str:
        return f"{self.counter}_off"


class _Verdict(NamedTuple):
    answer: str | None  # What was wrong with the kernel's.
    cause: str | None
    counts: tuple[int, int] | None
    time: float


def subjects(shaping: NodeShaping, devices: Mapping[str, Device]) -> list[Subject]:
    """Those whose planned devices the agent knows. A bridge's ports are not chosen by routing."""
    routed = {neighbour: device for neighbour, device in devices.items() if not device.bridged}
    prefixes = {each.id: each.prefixes for link in shaping.links for each in link.slices}
    found: list[tuple[str, Flow | None, tuple[str, ...], dict[str, float]]] = []
    rest = defaultdict[str, dict[str, float]](dict)
    for flow in shaping.flows:
        if flow.next_hops.keys() <= routed.keys():
            if versions(flow):
                found.append((flow.slice, flow, flow.source_prefixes, flow.next_hops))
            elif prefixes.get(flow.slice):
                rest[flow.slice] |= flow.next_hops
    found += [(name, None, prefixes[name], hops) for name, hops in rest.items()]
    return [
        Subject(
            name,
            flow,
            own,
            hops,
            [routed[to] for to in hops],
            nft.label(name, own, flow and flow.target_prefixes, [routed[to].name for to in hops]),
        )
        for name, flow, own, hops in found
    ]


def probed(watched: Sequence[Subject]) -> set[tuple[str, str, str]]:
    """The virtual links whose way the kernel is asked for. Of any other, no packets may just mean no route."""
    return {(flow.slice, flow.source, flow.target) for each in watched if (flow := each.flow) and not flow.unsteered}


def table(watched: Sequence[Subject]) -> nft.Table:
    matches = []
    for each in watched:
        planned = nft.devices(device.name for device in each.devices)
        rules = [f"oifname {planned} counter name {each.counter} accept"]
        if not each.flow:  # Replies, and what stays in this host.
            rules += [f"iifname {planned} accept", 'oifname "lo" accept']
        rules.append(f"counter name {each.strays} accept")
        matches.append(nft.Match(each.prefixes, each.flow.target_prefixes if each.flow else (), rules))
    return nft.Table(["filter hook postrouting priority 90"], matches, [NEIGHBOUR_DISCOVERY])  # Before source NAT.


class Watch:
    def __init__(self) -> None:
        self._exits: dict[Probe, frozenset[int]] = {}  # The oldest first.
        self._verdicts: dict[str, _Verdict] = {}

    def off_plan(
        self,
        watched: Sequence[Subject],
        marks: Mapping[tuple[str, str, str], int],
        counters: Mapping[str, nft.Count],
        now: float,
    ) -> dict[str, str]:
        """By slice, what is wrong."""
        probes = {each.counter: list(_probes(each.flow, marks)) for each in watched}
        self._ask({probe for each in probes.values() for probe in each})
        earlier, self._verdicts, found = self._verdicts, {}, {}
        for each in watched:
            planned = {device.ifindex for device in each.devices}
            wrong = (p for p in probes[each.counter] if not (self._exits[p] and self._exits[p] <= planned))
            answer = next((_ASTRAY if self._exits[p] else _NO_ROUTE for p in wrong), None)
            cause, counts, before = answer, None, earlier.get(each.counter)
            if each.counter in counters:
                counts = counters[each.counter].bytes, counters[each.strays].bytes
            if before and before.answer == answer:
                cause = before.cause
                if counts and before.counts:
                    on, off = (max(new - old, 0) for new, old in zip(counts, before.counts, strict=True))
                    if _strayed(each, on, off, now - before.time):
                        cause = _ASTRAY
                    elif on:
                        cause = None
            self._verdicts[each.counter] = _Verdict(answer, cause, counts, now)
            whose = f"the packets from {each.flow.source} to {each.flow.target}" if each.flow else "its packets"
            used = {device for probe in probes[each.counter] for device in self._exits[probe]}
            if cause:
                found[each.slice] = f"{whose} {cause} to {' or '.join(each.next_hops):.500} as planned"
            elif each.flow and used and not answer and len(planned - used) > each.flow.spare:
                found[each.slice] = f"{whose} are not spread over {' and '.join(each.next_hops):.500} as planned"
        return found

    def _ask(self, probes: set[Probe]) -> None:
        kept = [probe for probe in self._exits if probe in probes]
        self._exits = {probe: self._exits[probe] for probe in islice(kept, _PROBES, None)}
        if due := probes - self._exits.keys():
            self._exits |= routing.exits(due)


def _strayed(subject: Subject, on: int, off: int, seconds: float) -> bool:
    if subject.flow and not subject.flow.unsteered:
        return off > _NOISE * (on + off)
    # Some of these packets rightly go elsewhere. It is wrong only if real traffic does, and next to none as planned.
    return on < _NOISE * off and off * 8 > _NOISE * sum(subject.next_hops.values()) * 1e9 * seconds


def _probes(flow: Flow | None, marks: Mapping[tuple[str, str, str], int]) -> Iterator[Probe]:
    """Every prefix of either end is in one."""
    if flow and not flow.unsteered:
        for version in sorted(versions(flow)):
            sources, targets = (
                [_middle(each) for each in end if (":" in each) == (version == 6)]
                for end in (flow.source_prefixes, flow.target_prefixes)
            )
            for at in range(max(len(sources), len(targets))):
                mark = marks.get((flow.slice, flow.source, flow.target), 0)
                yield Probe(sources[at % len(sources)], targets[at % len(targets)], mark)


@lru_cache(maxsize=1 << 14)
def _middle(prefix: str) -> str:
    """The first and last addresses are often a router's own."""
    network = ipaddress.ip_network(prefix)
    return str(network[network.num_addresses // 2])
