"""The classes and filters that a link should have, and the `tc` commands that lead there from what it has."""

import ipaddress
import zlib
from collections.abc import Iterator

from slicewright.model.shaping import LinkShaping, SliceShaping
from slicewright_producer.agent.tc import HANDLE, Device, Filter, Keys, Rates, TcError

_DIRECT, _LINK, DEFAULT = 0, 1, 2  # Minor numbers. HTB sends what is filtered to 0 at once.
_SLICES = range(0x1000, 0xFFFF)
_LEAST_RATE = 8000  # HTB has no class without a rate.
_BURST_SECONDS = 0.01  # With tc's own burst of one packet, every late timer costs rate.
_LEAST_BURST = 3200
_QUANTUM = 16384  # The same for all, so that classes share what is idle equally.

# By priority. Sources come before destinations, so a packet between two slices is the sender's.
_PROTOCOLS = {101: "arp", 102: "ipv6", 103: "ip", 104: "ipv6", 105: "ip", 106: "ipv6"}
_ADDRESSES = {4: (("ip src", 103, 12), ("ip dst", 105, 16)), 6: (("ip6 src", 104, 8), ("ip6 dst", 106, 24))}
# ARP and neighbour discovery skip the queues. Lost in a flood of the default class, they would cut off the slices too.
# The latter is ICMPv6 with a hop limit of 255, which no forwarded packet has.
_NEIGHBOURS = {
    Filter(101, frozenset(), _DIRECT): "u32 0 0",
    Filter(102, frozenset({(0x3AFF, 0xFFFF, 4)}), _DIRECT): "u32 0x3aff 0xffff at 4",
}


def numbered(link: LinkShaping) -> dict[int, SliceShaping]:
    """The classes by minor number. It is derived from the slice's id, so a restarted agent needs no state file."""
    if len(link.slices) > len(_SLICES):
        raise TcError(f"the link has {len(link.slices):,} slices, and there are classes for {len(_SLICES):,}")
    found: dict[int, SliceShaping] = {}
    for each in sorted(link.slices, key=lambda each: each.id):
        at = zlib.crc32(each.id.encode())
        while (minor := _SLICES[at % len(_SLICES)]) in found:
            at += 1
        found[minor] = each
    return found


def changes(name: str, device: Device, link: LinkShaping) -> list[str]:
    """The `tc` commands to run: make before break, and none for what is already right."""
    slices, ceil = numbered(link), _bits(link.bandwidth)
    rates = {_LINK: link.bandwidth, DEFAULT: link.reserve} | {minor: each.rate for minor, each in slices.items()}
    filters = _NEIGHBOURS | {key: match for minor, each in slices.items() for key, match in _filters(minor, each)}
    commands = [] if device.ours else [f"qdisc add dev {name} root handle {HANDLE} htb default {DEFAULT:x}"]
    for minor, rate in rates.items():
        if (wanted := Rates(min(_bits(rate), ceil), ceil)) != device.classes.get(minor):
            commands.append(_class("change" if minor in device.classes else "add", name, minor, wanted))
    stale = []
    for present, handle in device.filters:
        if filters.pop(present, None) is None and present.priority in _PROTOCOLS:
            stale.append(f"filter del {_place(name, present)} handle {handle} u32")
    commands += [
        f"filter add {_place(name, new)} u32 match {match} flowid {HANDLE}{new.minor:x}"
        for new, match in filters.items()
    ]
    gone = (minor for minor in device.classes if minor in _SLICES and minor not in slices)
    return [*commands, *stale, *(f"class del dev {name} classid {HANDLE}{minor:x}" for minor in gone)]


def removal(name: str, device: Device) -> list[str]:
    return [f"qdisc del dev {name} root handle {HANDLE}"] if device.ours else []


def _bits(gigabits: float) -> int:
    """Rounded up to a rate that `tc` prints exactly, or every round would see a difference and set it again."""
    bits, step = max(round(gigabits * 1e9), _LEAST_RATE), 1000
    while bits >= step * 10**6:
        step *= 1000
    return -(-bits // step) * step


def _class(verb: str, name: str, minor: int, rates: Rates) -> str:
    burst, cburst = (max(round(rate / 8 * _BURST_SECONDS), _LEAST_BURST) for rate in rates)
    return (
        f"class {verb} dev {name} parent {HANDLE}{'' if minor == _LINK else _LINK} classid {HANDLE}{minor:x} "
        f"htb rate {rates.rate}bit ceil {rates.ceil}bit burst {burst} cburst {cburst} quantum {_QUANTUM}"
    )


def _place(name: str, of: Filter) -> str:
    return f"dev {name} parent {HANDLE} protocol {_PROTOCOLS[of.priority]} prio {of.priority}"


def _filters(minor: int, shaping: SliceShaping) -> Iterator[tuple[Filter, str]]:
    for network in map(ipaddress.ip_network, shaping.prefixes):
        for field, priority, offset in _ADDRESSES[network.version]:
            match = f"{field} {network}" if network.prefixlen else "u32 0 0"
            yield Filter(priority, _keys(network.network_address.packed, network.netmask.packed, offset), minor), match


def _keys(address: bytes, mask: bytes, offset: int) -> Keys:
    words = (
        (int.from_bytes(address[at : at + 4]), int.from_bytes(mask[at : at + 4]), offset + at)
        for at in range(0, len(address), 4)
    )
    return frozenset(word for word in words if word[1])
