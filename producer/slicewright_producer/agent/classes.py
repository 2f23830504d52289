"""The classes, queues and filters that a link should have, and the commands that lead there from what it has."""

import math
import re
import zlib
from collections.abc import Iterator

from slicewright.model.shaping import LinkShaping, SliceShaping
from slicewright_producer.agent import nft
from slicewright_producer.agent.kernel import Command, KernelError
from slicewright_producer.agent.tc import HANDLE, Device, Queue, Rates

_DIRECT, _LINK, DEFAULT, CONTROL = 0, 1, 2, 3  # Minor numbers. HTB sends what is filtered to 0 at once.
_SLICES = range(0x1000, 0xFFFF)
_LEAST_RATE = 8000  # HTB has no class without a rate.
_CONTROL_SHARE = 0.02
_BURST_SECONDS = 0.01  # With tc's own burst of one packet, every late timer costs rate.
_LEAST_BURST = 3200
_TURN_SECONDS, _LONGEST_TURN = 0.001, 16384  # The same for all, so that classes share what is idle equally.
_QUEUE_SECONDS = 0.02
_CLUMP_SECONDS, _LONGEST_CLUMP = (
    0.002,
    1 << 17,
)  # At the link's rate: room for a burst, however small the class.
ETHERNET = 14

# By priority. They see only what nftables has not given to a slice, so a slice gains nothing by marking its packets.
_FILTERS = {
    # ARP and neighbour discovery skip the queues. Lost in a flood, they would cut off the slices too.
    # The latter is ICMPv6 with a hop limit of 255, which no forwarded packet has.
    101: ("arp", "0 0", _DIRECT),
    102: ("ipv6", "0x3aff 0xffff at 4", _DIRECT),
    107: ("ip", "0xc00000 0xc00000 at 0", CONTROL),  # CS6 and above.
    108: ("ipv6", "0xc000000 0xc000000 at 0", CONTROL),
    109: ("802_2", "0 0", CONTROL),  # IS-IS and spanning tree.
}
_PRIORITIES = range(101, 110)  # An older agent has left its slices' filters between those.
NEIGHBOUR_DISCOVERY = "meta protocol ip6 @nh,48,16 0x3aff accept"


def numbered(link: LinkShaping) -> dict[int, SliceShaping]:
    """The classes by minor number. It is derived from the slice's id, so a restarted agent needs no state file."""
    if len(link.slices) > len(_SLICES):
        raise KernelError(f"the link has {len(link.slices):,} slices, and there are classes for {len(_SLICES):,}")
    found: dict[int, SliceShaping] = {}
    for each in sorted(link.slices, key=lambda each: each.id):
        at = zlib.crc32(each.id.encode())
        while (minor := _SLICES[at % len(_SLICES)]) in found:
            at += 1
        found[minor] = each
    return found


def table_name(device: Device) -> str:
    name = re.sub(r"[^A-Za-z0-9.-]", lambda odd: f"_{ord(odd[0]):x}", device.name)
    return f"{'bridge' if device.bridged else 'inet'} slicewright-dev-{name}"


def counter(of: SliceShaping) -> str:
    """It counts what is offered to the class, before any is dropped."""
    return nft.label(of.id, of.prefixes)


def changes(device: Device, found: nft.Found, link: LinkShaping | None) -> list[Command]:
    """Make before break, and nothing for what is already right. Without a link, or bandwidth, all is taken away."""
    at = f"dev {device.name}"
    if not (link and link.bandwidth):
        root = [Command("tc", f"qdisc del {at} root handle {HANDLE}")] if device.ours else []
        return root + nft.changes(table_name(device), found, None)
    slices = numbered(link)
    make = [] if device.ours else [Command("tc", f"qdisc add {at} root handle {HANDLE} htb default {DEFAULT:x}")]
    make += _classes(device, link, slices)
    right = {priority for priority, (*_, minor) in _FILTERS.items() if device.filters.get(priority) == [minor]}
    stale = sorted(priority for priority in device.filters.keys() - right if priority in _PRIORITIES)
    rest = [f"filter del {at} parent {HANDLE} prio {priority}" for priority in stale]
    rest += [
        f"filter add {at} parent {HANDLE} protocol {protocol} prio {priority} u32 match u32 {key} flowid {HANDLE}{to:x}"
        for priority, (protocol, key, to) in _FILTERS.items()
        if priority not in right
    ]
    rest += [f"class del {at} classid {HANDLE}{n:x}" for n in device.classes if n in _SLICES and n not in slices]
    matches = [
        nft.Match(each.prefixes, (), [f"counter name {counter(each)} meta priority set {HANDLE}{minor:x} accept"])
        for minor, each in slices.items()
        if each.prefixes
    ]
    # After source NAT, as the wire sees them.
    first = [f'oifname != "{device.name}" accept', NEIGHBOUR_DISCOVERY]
    table = nft.Table(["filter hook postrouting priority 400"], matches, first)
    return [*make, *nft.changes(table_name(device), found, table), *(Command("tc", line) for line in rest)]


def _classes(device: Device, link: LinkShaping, slices: dict[int, SliceShaping]) -> Iterator[Command]:
    ceil, frame = _bits(link.bandwidth), device.mtu + ETHERNET
    rates = {minor: min(_bits(each.rate), ceil) for minor, each in slices.items()}
    control = _bits(_CONTROL_SHARE * link.bandwidth)
    reserve = max(min(_bits(link.reserve), ceil - control - sum(rates.values())), _LEAST_RATE)
    rates = {DEFAULT: reserve, CONTROL: control} | rates
    lent = max(ceil - sum(rates.values()), 0) / len(rates)  # What each can count on when all are flooded.
    quantum = max(min(round(ceil / 8 * _TURN_SECONDS), _LONGEST_TURN), frame)
    least = max(min(ceil / 8 * _CLUMP_SECONDS, _LONGEST_CLUMP), 2 * frame)
    for minor, rate in ({_LINK: ceil} | rates).items():
        wanted, present = Rates(rate, ceil, quantum), device.classes.get(minor)
        if present and minor == _LINK:  # The kernel does not change the quantum of a class with children.
            present = present._replace(quantum=quantum)
        if wanted != present:
            yield _class(device, minor, wanted)
        if minor != _LINK:
            # In steps, so that one slice's arrival does not change every queue.
            size = 2 ** (math.floor(4 * math.log2((rate + lent) / 8 * _QUEUE_SECONDS)) / 4)
            yield from _queue(device, minor, round(max(size, least, 8 * frame if minor == CONTROL else 0)))


def _bits(gigabits: float) -> int:
    """Rounded up to a rate that `tc` sets exactly, or every round would see a difference and set it again."""
    bits, step = max(round(gigabits * 1e9), _LEAST_RATE), 1000
    while bits >= step * 10**6:
        step *= 1000
    return -(-bits // step) * step


def _class(device: Device, minor: int, rates: Rates) -> Command:
    burst, cburst = (max(round(rate / 8 * _BURST_SECONDS), _LEAST_BURST) for rate in (rates.rate, rates.ceil))
    return Command(
        "tc",
        f"class {'change' if minor in device.classes else 'add'} dev {device.name} "
        f"parent {HANDLE}{'' if minor == _LINK else _LINK} classid {HANDLE}{minor:x} "
        f"htb rate {rates.rate}bit ceil {rates.ceil}bit burst {burst} cburst {cburst} quantum {rates.quantum}",
    )


def _queue(device: Device, minor: int, size: int) -> Iterator[Command]:
    """`size` is in bytes."""
    frame, present, size = device.mtu + ETHERNET, device.queues.get(minor), min(size, 1 << 30)
    # CoDel is slow to tame a sender that ignores losses, so it is bounded too. When full, it drops half of a flow.
    fair, plain = Queue("fq_codel", max(3 * size // (2 * frame), 4)), Queue("tbf", size)
    if present in (fair, plain):
        return
    # A tbf that never delays is a FIFO that splits offloaded packets. A bfifo would drop all that are larger than it.
    settings = {
        "fq_codel": f"fq_codel limit {fair.limit}",
        "tbf": f"tbf rate 1tbit burst {max(size // 2, 2 * frame)} limit {size}",
    }
    place = f"dev {device.name} parent {HANDLE}{minor:x}"
    if present and present.kind in settings:
        yield Command("tc", f"qdisc change {place} {settings[present.kind]}")
    else:
        yield Command("tc", *(f"qdisc replace {place} {each}" for each in settings.values()))
