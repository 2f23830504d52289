"""The agent's own rules and routing tables, and the question of where the kernel would send a packet."""

import ipaddress
import socket
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from slicewright_producer.agent.kernel import Command, netlink, unless_refused
from slicewright_producer.agent.tc import Device

TABLES = range(0x51CE0000, 0x51CF0000)  # Each is chosen by the packet mark of the same number.
_PRIORITY = 0x51CE  # Before the main table.
_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
_WHOLE_ROUTE = 0x2000  # RTM_F_FIB_MATCH: all next hops, not the one that this packet hashes to.
_SETTINGS = Path("/proc/sys/net/ipv4/conf")
_UNICAST, _LOCAL = 1, 2  # Types of routes.


class NextHop(NamedTuple):
    address: str
    ifindex: int  # Of the device.
    weight: int


Routes = Mapping[tuple[int, int], frozenset[NextHop]]  # By IP version and table, its one default route.


class Probe(NamedTuple):
    source: str
    target: str
    mark: int


def read() -> Routes:
    """Has each table that a rule of the agent's leads to."""
    found = {}
    with netlink() as route:
        for version, family in _FAMILIES.items():
            for rule in unless_refused(route.get_rules, family=family):
                table = rule.get("FRA_TABLE")
                ours = (rule["family"], rule.get("FRA_PRIORITY"), rule.get("FRA_FWMARK")) == (family, _PRIORITY, table)
                if ours and table in TABLES:
                    routes = unless_refused(route.route, "dump", family=family, table=table)
                    found[version, table] = frozenset(hop for r in routes if not r["dst_len"] for hop in _hops(r))
    return found


def changes(found: Routes, wanted: Routes, names: Mapping[int, str]) -> tuple[list[Command], list[Command]]:
    """What to run before packets get their new marks, and what after. A route never exists without its rule."""
    make, stale = [], []
    for (version, table), hops in sorted(wanted.items()):
        if (version, table) not in found:
            make.append(_ip(version, f"rule add {_rule(table)}"))
        if found.get((version, table)) != hops:
            ways = (f"nexthop via {hop.address} dev {names[hop.ifindex]} weight {hop.weight}" for hop in sorted(hops))
            make.append(_ip(version, f"route replace default table {table} {' '.join(ways)}"))
    for version, table in sorted(found.keys() - wanted.keys()):
        if found[version, table]:
            stale.append(_ip(version, f"route del default table {table}"))
        stale.append(_ip(version, f"rule del {_rule(table)}"))
    return make, stale


def exits(probes: Iterable[Probe]) -> dict[Probe, frozenset[int]]:
    """The devices by which each packet may leave. There are none if it has no route."""
    found = {}
    with netlink() as route:
        ask = partial(_ask, route)
        for probe in probes:
            # Rules may select on the source. The kernel takes a foreign one only with the device that it comes in by.
            routes, mark = [], {"mark": probe.mark} if probe.mark else {}
            for back in ask(probe.source):
                way_in = {} if back["type"] == _LOCAL else {"iif": _hops(back)[0].ifindex}
                routes = ask(probe.target, src=probe.source, **way_in, **mark)
            routes = routes or ask(probe.target, **mark)
            found[probe] = frozenset(hop.ifindex for each in routes for hop in _hops(each) if hop.ifindex)
    return found


def unfit(gateway: str, device: Device) -> str | None:
    """Why it cannot be a next hop. The kernel would take the host's own IPv4 address, and lose the packets."""
    with netlink() as route:
        found = _ask(route, gateway, oif=device.ifindex)
    if any(each["type"] == _LOCAL for each in found):
        return f"{gateway} is this host's own address; give the neighbour's"
    if any(each["type"] == _UNICAST and not each.get("RTA_VIA") and not _hops(each)[0].address for each in found):
        return None
    return f"{gateway} is not a neighbour's address on {device.name}; see `ip address show {device.name}`"


def strict(device: Device) -> bool:
    """Whether it drops the IPv4 packets that come by another way than their replies would go."""
    try:
        return max(int((_SETTINGS / each / "rp_filter").read_text()) for each in ("all", device.name)) == 1
    except OSError:
        return False


def _ask(route: Any, target: str, **fields: Any) -> list[Any]:
    family = _FAMILIES[ipaddress.ip_address(target).version]
    return unless_refused(route.route, "get", family=family, dst=target, flags=_WHOLE_ROUTE, **fields)


def _hops(route: Any) -> list[NextHop]:
    if several := route.get("RTA_MULTIPATH"):
        return [NextHop(each.get("RTA_GATEWAY"), each["oif"], each["hops"] + 1) for each in several]
    return [NextHop(route.get("RTA_GATEWAY"), route.get("RTA_OIF") or 0, 1)]


def _rule(table: int) -> str:
    return f"priority {_PRIORITY} fwmark {table:#x} table {table}"


def _ip(version: int, line: str) -> Command:
    return Command("ip" if version == 4 else "ip -6", line)
