"""Sends each virtual link's packets to its planned next hops.

nftables marks them, as a rule cannot see into GTP-U and rules are tried one by one. A mark chooses a routing table, and
all virtual links with the same next hops and weights share one. A table without a route leaves it to the ordinary one.
"""

import zlib
from collections.abc import Iterable, Mapping

from slicewright.model.shaping import Flow
from slicewright_producer.agent import nft, routing
from slicewright_producer.agent.kernel import Command
from slicewright_producer.agent.routing import TABLES, NextHop
from slicewright_producer.agent.tc import Device

TABLE = "inet slicewright-steer"
_HOOKS = ("filter hook prerouting priority -90", "route hook output priority -90")  # After destination NAT.
# Or a tunnel device would route its outer packet by the mark too, into itself.
_UNMARK = {"filter hook postrouting priority -200": [f"meta mark {TABLES[0]:#x}-{TABLES[-1]:#x} meta mark set 0"]}
_HEAVIEST = 256

Gateways = Mapping[str, Mapping[int, str]]  # By neighbour and IP version, its address.


class Steering:
    def __init__(self, flows: Iterable[Flow], devices: Mapping[str, Device], gateways: Gateways) -> None:
        """`devices` are by neighbour."""
        self._names = {device.ifindex: device.name for device in devices.values()}
        self._routes: dict[tuple[int, int], frozenset[NextHop]] = {}
        self._matches: list[nft.Match] = []
        self.marks: dict[tuple[str, str, str], int] = {}  # By slice, source and target.
        self.left_out: list[str] = []
        ways: dict[int, object] = {}
        for flow in flows if gateways else ():
            routes = {version: _next_hops(flow, version, devices, gateways) for version in (4, 6)}
            if cause := flow.unsteered or _obstacle(flow, devices, gateways):
                self.left_out.append(f"{flow.source} to {flow.target} of {flow.slice!r} is not steered: {cause}")
            if flow.unsteered or not any(routes.values()):
                continue
            at = zlib.crc32(repr([sorted(hops) for hops in routes.values()]).encode())
            while ways.setdefault(mark := TABLES[at % len(TABLES)], routes) != routes:
                at += 1
            self._routes |= {(version, mark): hops for version, hops in routes.items() if hops}
            self.marks[flow.slice, flow.source, flow.target] = mark
            # What comes from further along the plan has been here before. Steering it again would loop.
            back = nft.devices(devices[to].name for to in (*flow.next_hops, *flow.downstream) if to in devices)
            rules = [f"iifname {back} accept", f"meta mark set {mark:#x} accept"]
            self._matches.append(nft.Match(flow.source_prefixes, flow.target_prefixes, rules))

    def changes(self, table: nft.Found, routes: routing.Routes) -> list[Command]:
        make, stale = routing.changes(routes, self._routes, self._names)
        wanted = nft.Table(_HOOKS, self._matches, ["meta mark != 0 accept"], _UNMARK)  # Another's mark is left alone.
        return [*make, *nft.changes(TABLE, table, wanted), *stale]


def _next_hops(flow: Flow, version: int, devices: Mapping[str, Device], gateways: Gateways) -> frozenset[NextHop]:
    """All or none, since the others have not booked a missing one's share."""
    if not all(version in gateways.get(to, ()) and to in devices and devices[to].running for to in flow.next_hops):
        return frozenset()
    scale = (_HEAVIEST if len(flow.next_hops) > 1 else 1) / max(flow.next_hops.values())
    return frozenset(
        NextHop(gateways[to][version], devices[to].ifindex, max(round(rate * scale), 1))
        for to, rate in flow.next_hops.items()
    )


def _obstacle(flow: Flow, devices: Mapping[str, Device], gateways: Gateways) -> str | None:
    for to in flow.next_hops:
        if missing := versions(flow) - gateways.get(to, {}).keys():
            return f"there is no IPv{min(missing)} --next-hop for {to}"
        if not (to in devices and devices[to].running):
            return f"the device to {to} is down"
    return None


def versions(flow: Flow) -> set[int]:
    """The IP versions that both ends have prefixes of. With none, its packets cannot be told apart."""
    here, there = ({6 if ":" in each else 4 for each in end} for end in (flow.source_prefixes, flow.target_prefixes))
    return here & there
