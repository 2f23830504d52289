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


def _islands(topology: Topology) -> list[list[str]]:
    """The connected parts, each in the order of the topology's nodes."""
    import networkx as nx  # Slow to load, and checking other kinds of file has no use for it.

    place = {node.id: index for index, node in enumerate(topology.nodes)}
    graph = nx.empty_graph(place)
    graph.add_edges_from((link.source, link.target) for link in topology.links)
    return [sorted(island, key=place.__getitem__) for island in nx.connected_components(graph)]
