"""An nftables table that finds packets by their addresses, also inside GTP-U, with look-ups in maps."""

import hashlib
import ipaddress
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from slicewright.model.traffic import span_of
from slicewright_producer.agent.kernel import Command, KernelError, call

# By IP version: nftables' name, the offsets of the source and the destination, and their length, in bits.
_HEADERS = {4: ("ip", 96, 128, 32), 6: ("ip6", 64, 192, 128)}
# The extension headers that may precede the inner packet, as lengths in words. 5G's has one, or more with timestamps.
_EXTENSIONS = ((1,), (2,), (3,), (4,), (1, 1), (1, 2), (2, 1))
_STAMP = re.compile(r"made_(\w+)_(\d+)")
_COUNTER = re.compile(r"counter name (\w+)")


class Count(NamedTuple):
    """From the IP header on. What segmentation offload sends as one is one packet."""

    bytes: int
    packets: int


class Match(NamedTuple):
    """Packets from `sources` to `targets`; without `targets`, those from or to `sources`."""

    sources: Sequence[str]
    targets: Sequence[str]
    rules: Sequence[str]  # Unless one accepts the packet, the search goes on.


class Table(NamedTuple):
    hooks: Sequence[str]  # Where it looks at packets.
    matches: Sequence[Match]
    first: Sequence[str] = ()  # Rules before the search.
    chains: Mapping[str, Sequence[str]] = {}  # Further hooks, each with its rules.


class Found(NamedTuple):
    """A table in the kernel."""

    exists: bool = False
    digest: str | None = None  # Of what the agent wrote, if that is all still there.
    counters: Mapping[str, Count] = {}
    maps: Sequence[str] = ()
    chains: Sequence[str] = ()


def label(*subject: object) -> str:
    """A name that nftables takes, and that changes with the subject. No text of a user's reaches a rule."""
    return "n" + hashlib.sha256(repr(subject).encode()).hexdigest()[:16]


def devices(names: Iterable[str]) -> str:
    return "{ " + ", ".join(f'"{name}"' for name in sorted(set(names))) + " }"


def read(name: str) -> Found:
    """`name` begins with the family."""
    done = call("nft", "--json", "list", "table", *name.split())
    if done.returncode:
        if "No such file or directory" in done.stderr:
            return Found()
        raise KernelError(f"nft failed: {' '.join(done.stderr.split()):.300}")
    items = defaultdict(list)
    for item in json.loads(done.stdout)["nftables"]:
        for kind, fields in item.items():
            items[kind].append(fields)
    chains = [each["name"] for each in items["chain"]]
    size = len(items["rule"]) + sum(len(each.get("elem", ())) for each in items["map"])
    stamp = next(filter(None, map(_STAMP.fullmatch, chains)), None)
    if not stamp or int(stamp[2]) != size:
        return Found(exists=True)
    counters = {each["name"]: Count(each["bytes"], each["packets"]) for each in items["counter"]}
    return Found(True, stamp[1], counters, [each["name"] for each in items["map"]], chains)


def changes(name: str, found: Found, table: Table | None) -> list[Command]:
    """One transaction, which replaces all but the counters. None if the table is right."""
    if not (table and table.matches):
        return [Command("nft", f"delete table {name}")] if found.exists else []
    if (digest := label(table, _EXTENSIONS)[:9]) == found.digest:
        return []
    counters = {each for match in table.matches for rule in match.rules for each in _COUNTER.findall(rule)}
    if found.digest:
        lines = [f"flush table {name}"]
        lines += [f"delete map {name} {each}" for each in found.maps]
        lines += [f"delete chain {name} {each}" for each in found.chains]
        lines += [f"delete counter {name} {each}" for each in sorted(found.counters.keys() - counters)]
    else:
        lines = [f"delete table {name}"] * found.exists + [f"add table {name}"]
    lines += [f"add counter {name} {each}" for each in sorted(counters - found.counters.keys())]
    return [Command("nft", line) for line in (*lines, *_written(name, table, digest))]


def _written(name: str, table: Table, digest: str) -> Iterator[str]:
    """Every name is new, since some versions of nft confuse a map or a chain with the one that it replaces."""
    actions = {
        rules: f"{digest}_do{at}" for at, rules in enumerate(dict.fromkeys(tuple(m.rules) for m in table.matches))
    }
    maps = _elements((match, actions[tuple(match.rules)]) for match in table.matches)
    chains: dict[str, Sequence[str]] = {chain: rules for rules, chain in actions.items()}

    def search(base: str, start: int) -> Iterator[str]:
        # A pair comes before one address, and a source before a destination: a packet between slices is the sender's.
        for kind, version in sorted(maps):
            protocol, *offsets, length = _HEADERS[version]
            ends = [f"@{base},{start + offset},{length}" for offset in offsets]
            test = f"meta protocol {protocol}" if base == "nh" else f"@th,{start},4 {version}"
            for key in [" . ".join(ends)] if kind == "pair" else ends:
                yield f"{test} {key} vmap @{digest}_{kind}{version}"

    tunnels = list(_tunnels())
    chains |= {f"{digest}_at{start}": list(search("th", 8 * start)) for _, start in tunnels}
    chains[f"{digest}_gtp"] = [f"{test} goto {digest}_at{start}" for test, start in tunnels]
    # The outer addresses come first, or a slice could claim another's class with a header of its own making.
    main = [*table.first, *search("nh", 0), f"udp dport 2152 @th,72,8 255 goto {digest}_gtp"]
    hooks = dict.fromkeys(table.hooks, main) | dict(table.chains)
    yield from (f"add chain {name} {chain}" for chain in chains)
    for at, (hook, rules) in enumerate(hooks.items()):
        chains[f"{digest}_hook{at}"] = rules
        yield f"add chain {name} {digest}_hook{at} {{ type {hook}; }}"
    for (kind, version), elements in maps.items():
        _, source, target, length = _HEADERS[version]
        key = f"@nh,{source},{length}" + (f" . @nh,{target},{length}" if kind == "pair" else "")
        yield f"add map {name} {digest}_{kind}{version} {{ typeof {key} : verdict; flags interval; }}"
        yield f"add element {name} {digest}_{kind}{version} {{ {', '.join(elements)} }}"
    yield from (f"add rule {name} {chain} {rule}" for chain, rules in chains.items() for rule in rules)
    yield f"add chain {name} made_{digest}_{sum(map(len, [*chains.values(), *maps.values()]))}"


def _tunnels() -> Iterator[tuple[str, int]]:
    """Each shape of a GTP-U header: its test, and the bytes from the start of UDP to the inner packet."""
    yield "@th,64,8 & 0xf7 == 0x30", 16
    yield "@th,64,8 & 0xf4 == 0x30", 20  # With a sequence number or an N-PDU number.
    extended = "@th,64,8 & 0xf4 == 0x34"
    for lengths in ((), *_EXTENSIONS):
        tests, at = [extended], 20
        for words in lengths:  # Each begins with its length, and the byte before says whether there is one.
            tests.append(f"@th,{8 * at - 8},8 != 0 @th,{8 * at},8 {words}")
            at += 4 * words
        yield " ".join([*tests, f"@th,{8 * at - 8},8 0"]), at


def _elements(matches: Iterable[tuple[Match, str]]) -> dict[tuple[str, int], list[str]]:
    maps, singles = defaultdict[tuple[str, int], list[str]](list), []
    for match, chain in matches:
        for version, source in map(_range, match.sources):
            maps["pair", version] += (
                f"{source} . {to} : jump {chain}" for v, to in map(_range, match.targets) if v == version
            )
        if not match.targets:
            singles += [(span_of(prefix), prefix, chain) for prefix in match.sources]
    last = None
    for span, prefix, chain in sorted(singles):
        if not (last and last.overlaps(span)):  # The service allows no overlap, but one would void the whole table.
            last, (version, key) = span, _range(prefix)
            maps["single", version].append(f"{key} : jump {chain}")
    return {name: elements for name, elements in maps.items() if elements}


@lru_cache(maxsize=1 << 14)
def _range(prefix: str) -> tuple[int, str]:
    """Its IP version, and its addresses as numbers, which serve at any place in a packet."""
    network = ipaddress.ip_network(prefix)
    return network.version, "-".join(dict.fromkeys(hex(int(network[at])) for at in (0, -1)))
