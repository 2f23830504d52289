"""Warnings about a valid topology: islands, misspelt resources, and amounts that suggest a wrong unit."""

from collections.abc import Collection, Iterable, Iterator

from slicewright.formats.names import spellings
from slicewright.formats.networks.links import is_faster_than_light
from slicewright.model.places import distance_km
from slicewright.model.resource_names import SPELLINGS, likely_spelling
from slicewright.model.topology import Link, Node, Topology

_SHOWN = 5
# Beyond these, an amount was probably written in another unit than ours.
_MOST_GB_PER_CORE, _LEAST_GB_PER_CORE = 200, 0.02
_MOST = {"cpu": 1e6, "memory": 8_000, "storage": 1e7, "wireless": 500, "bandwidth": 2_000, "delay_ms": 1_000}
_GIGABIT_IN_MBPS = 1_000

Doubt = tuple[str, str]  # The kind of doubt, and what is said of one case.


def warnings_about(topology: Topology) -> Iterator[str]:
    if not any(any(node.capacity.values()) for node in topology.nodes):
        yield "no node has any capacity, so only endpoints can be placed; defaults can set node: {capacity: {cpu: 8}}"
    yield from doubts_about(topology)
    _, *others = sorted(_islands(topology), key=len, reverse=True)
    if others:
        shown = ", ".join(f"{island[0]!r} ({len(island)})" for island in others[:_SHOWN])
        more = ", ..." if len(others) > _SHOWN else ""
        yield (
            f"the network is disconnected, in {len(others) + 1} islands that no slice can span; "
            f"apart from the largest, they are those of {shown}{more}"
        )


def doubts_about(topology: Topology) -> Iterator[str]:
    """Amounts and names that are probably not what was meant."""
    yield from spelling_doubts(resources_of(topology), SPELLINGS, "templates and telemetry")
    nodes = {node.id: node for node in topology.nodes}
    alike = (ways for ways in spellings(nodes).values() if len(ways) > 1)
    yield from _summed(
        "name", (("", f"{a!r} and {b!r} are two nodes, but differ only in case or form") for a, b, *_ in alike)
    )
    parts: list[Node | Link] = [*topology.nodes, *topology.links]
    groups = dict.fromkeys(name for part in parts for name in part.risk_groups or ())
    twins = (ways for ways in spellings(groups).values() if len(ways) > 1)
    apart = "are two risk groups that fail apart, but differ only in case or form"
    yield from _summed("name", (("", f"{a!r} and {b!r} {apart}") for a, b, *_ in twins))
    yield from _summed("node", (doubt for node in topology.nodes for doubt in _node_doubts(node)))
    yield from _summed("link", (doubt for link in topology.links for doubt in _link_doubts(link, nodes)))


def resources_of(topology: Topology) -> set[str]:
    return {resource for node in topology.nodes for resource in node.capacity}


def spelling_doubts(resources: Collection[str], expected: Collection[str], others: str) -> Iterator[str]:
    """Warns of near misses of the `expected` names. `others` says in the message who uses those."""
    for resource in sorted(set(resources).difference(expected))[:100]:
        if usual := likely_spelling(resource, expected):
            yield f"the resource {resource!r} does not count as {usual!r}, which {others} use; did you mean {usual!r}?"


def _summed(kind: str, doubts: Iterable[Doubt]) -> Iterator[str]:
    found: dict[str, tuple[str, int]] = {}
    for key, text in doubts:
        first, count = found.get(key, (text, 0))
        found[key] = first, count + 1
    for text, count in found.values():
        yield text if count == 1 else f"{text} ({count:,} {kind}s are like this)"


def _node_doubts(node: Node) -> Iterator[Doubt]:
    cpu, memory, storage, wireless = (node.capacity.get(name, 0) for name in ("cpu", "memory", "storage", "wireless"))
    has = f"node {node.id!r} has"
    in_millicores = cpu > _MOST["cpu"] or (cpu >= 500 and 0 < memory < _LEAST_GB_PER_CORE * cpu)
    if in_millicores:
        yield "cpu", f"{has} {cpu:,.10g} cores, {_looks_like('cpu', cpu, 'millicores')}"
    elif 0 < memory < _LEAST_GB_PER_CORE * cpu:
        yield "little memory", f"{has} only {memory:g} GB of memory for {cpu:g} cores; check its unit"
    if memory >= (max(512, _MOST_GB_PER_CORE * cpu) if cpu else _MOST["memory"]):
        unit, cores = "MiB" if memory < 2**21 else "KiB", f" on {cpu:,g} cores" if cpu else ""
        yield "memory", f"{has} {memory:,.10g} GB of memory{cores}, {_looks_like('memory', memory, unit)}"
    if storage > _MOST["storage"]:
        yield "storage", f"{has} {storage:,.10g} GB of storage, {_looks_like('storage', storage, 'KiB')}"
    if wireless >= _MOST["wireless"]:
        yield "wireless", f"{has} {wireless:,.10g} Gbit/s of wireless, {_looks_like('wireless', wireless, 'Mbps')}"
    if node.position and node.position.latitude == node.position.longitude == 0:
        yield "position", f"{has} the coordinates 0, 0, which often stand for an unknown place; if so, leave them out"
    for resource, load in node.background.items():
        if load.mean > node.capacity.get(resource, load.mean):
            yield "background", f"{has} more background load than capacity of {resource}; check their units"


def _link_doubts(link: Link, nodes: dict[str, Node]) -> Iterator[Doubt]:
    has, speed, delay = f"the link from {link.source!r} to {link.target!r} has", link.bandwidth, link.delay_ms
    if speed > _MOST["bandwidth"] or speed == _GIGABIT_IN_MBPS:
        unit = "Mbps" if speed < 1e6 else "bps"
        yield "bandwidth", f"{has} {speed:,.10g} Gbit/s, {_looks_like('bandwidth', speed, unit)}"
    elif 0 < speed < 1e-6:
        yield "little bandwidth", f"{has} only {speed * 1e9:g} bit/s; check its unit"
    if delay >= _MOST["delay_ms"]:
        advice = "which is longer than any path on Earth; check the unit of its delay or length"
        yield "delay", f"{has} a delay of {delay:,.10g} ms, {advice}"
    if link.background and link.background.mean > speed:
        yield "background", f"{has} more background load than bandwidth; check their units"
    start, end = nodes[link.source].position, nodes[link.target].position
    if delay and start and end:
        apart = distance_km(vars(start), vars(end))
        if is_faster_than_light(delay, apart):
            yield "light", f"{has} a delay of {delay:g} ms, less than light needs for the {apart:,.0f} km between them"


def _looks_like(name: str, amount: float, unit: str) -> str:
    return f"which looks like {unit}; if so, write '{amount:.10g} {unit}', or head its column '{name} ({unit})'"


def _islands(topology: Topology) -> list[list[str]]:
    """The connected parts, each in the order of the topology's nodes."""
    import networkx as nx  # Slow to load, and checking other kinds of file has no use for it.

    place = {node.id: index for index, node in enumerate(topology.nodes)}
    graph = nx.empty_graph(place)
    graph.add_edges_from((link.source, link.target) for link in topology.links)
    return [sorted(island, key=place.__getitem__) for island in nx.connected_components(graph)]
