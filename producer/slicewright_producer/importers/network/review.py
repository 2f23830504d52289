"""What is allowed in a topology, but is probably not meant."""

from collections.abc import Iterator

from slicewright.model.topology import Topology

_SHOWN = 5


def warnings_about(topology: Topology) -> Iterator[str]:
    if not any(any(node.capacity.values()) for node in topology.nodes):
        yield "no node has any capacity, so no slice can be placed; a defaults file can set node: {capacity: {cpu: 8}}"
    _, *others = sorted(_islands(topology), key=len, reverse=True)
    if others:
        shown = ", ".join(f"{island[0]!r} ({len(island)})" for island in others[:_SHOWN])
        more = ", ..." if len(others) > _SHOWN else ""
        yield (
            f"the network is disconnected, in {len(others) + 1} islands that no slice can span; "
            f"apart from the largest, they are those of {shown}{more}"
        )


def _islands(topology: Topology) -> Iterator[list[str]]:
    """The connected parts. Importing NetworkX for this would take longer than the rest of the command."""
    neighbours: dict[str, list[str]] = {node.id: [] for node in topology.nodes}
    for link in topology.links:
        neighbours[link.source].append(link.target)
        neighbours[link.target].append(link.source)
    seen: set[str] = set()
    for first in neighbours:
        island, frontier = [], [first]
        while frontier:
            if (node := frontier.pop()) not in seen:
                seen.add(node)
                island.append(node)
                frontier += neighbours[node]
        if island:
            yield island
