"""Decomposes a flow on arcs into paths."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import pairwise

from slicewright.planning.placement.problem import Path


def split_into_paths(
    flow: Mapping[tuple[int, int], int], leaving: Mapping[int, int], arriving: Mapping[int, int]
) -> Counter[Path]:
    """Paths of at least one hop that start at `leaving` and end at `arriving`. Idle circulation is dropped."""
    onward: defaultdict[int, Counter[int]] = defaultdict(Counter)
    for (tail, head), units in flow.items():
        onward[tail][head] = units
    wanted = Counter(arriving)
    paths: Counter[Path] = Counter()
    for start, waiting in leaving.items():
        while waiting > 0:
            path = _follow(onward, wanted, start)
            units = min(waiting, wanted[path[-1]], *(onward[tail][head] for tail, head in pairwise(path)))
            for tail, head in pairwise(path):
                onward[tail][head] -= units
            wanted[path[-1]] -= units
            waiting -= units
            paths[tuple(path)] += units
    return paths


def _follow(onward: Mapping[int, Counter[int]], wanted: Counter[int], start: int) -> list[int]:
    """Walk along the flow to a node that still wants a unit, cancelling any cycle on the way."""
    path = [start]
    while len(path) == 1 or wanted[path[-1]] <= 0:
        node = next(head for head, units in onward[path[-1]].items() if units > 0)
        if node in path and wanted[node] <= 0:
            cycle = list(pairwise([*path[path.index(node) :], node]))
            units = min(onward[tail][head] for tail, head in cycle)
            for tail, head in cycle:
                onward[tail][head] -= units
            del path[path.index(node) + 1 :]
        else:
            path.append(node)
    return path
