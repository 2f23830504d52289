"""How long traffic takes along an embedding's routes."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from slicewright.planning.capacity.network import Network
from slicewright.planning.placement.problem import DELAY_SLACK, Embedding, Path, Problem


def path_delay(network: Network, path: Path) -> float:
    return float(sum(network.arc_delay[network.arc_index[hop]] for hop in pairwise(path)))


def is_late(problem: Problem, embedding: Embedding) -> bool:
    limits = problem.chain.delay_limits()
    return any(longest_delay(problem, embedding, way) > limit + DELAY_SLACK for way, limit in limits)


def longest_delay(problem: Problem, embedding: Embedding, way: Sequence[int]) -> float:
    """Along a run of virtual links. Traffic may go on by any route that starts where its last one ended."""
    times = {node: 0.0 for _, node in embedding.instances}
    for link in way:
        source = problem.chain.links[link].source
        starts = {node: time for node, time in times.items() if (source, node) in embedding.instances}
        paths = [path for index, path in embedding.routes if index == link]
        times = arrivals(problem.network, paths, starts, joined=bool(embedding.single_points))
    return max(times.values(), default=0.0)


def arrivals(network: Network, paths: Sequence[Path], starts: Mapping[int, float], *, joined: bool) -> dict[int, float]:
    """The latest that traffic which leaves at `starts` reaches each node: by one path or, if `joined`, by several."""
    delays = [path_delay(network, path) for path in paths]
    leaving, arrived = dict(starts), dict[int, float]()
    for _ in range(len(paths) if joined else 1):
        for path, delay in zip(paths, delays, strict=True):
            if path[0] in leaving:
                arrived[path[-1]] = max(arrived.get(path[-1], 0), leaving[path[0]] + delay)
        if not (later := {node: time for node, time in arrived.items() if time > leaving.get(node, -1)}):
            break
        leaving |= later
    return arrived
