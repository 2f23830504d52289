"""Endpoints for an engine that charges every host its fixed cost.

Each node that an endpoint may be at gets a twin, which costs nothing, has no resources and shares the node's links. The
node's loopback joins the two.
"""

from collections import Counter
from copy import copy
from dataclasses import replace
from functools import lru_cache
from itertools import groupby

import numpy as np

from slicewright.arrays import Ints
from slicewright.planning.capacity.network import Network
from slicewright.planning.placement.embedding import priced
from slicewright.planning.placement.problem import Embedding, Path, Problem


def with_twins(problem: Problem) -> tuple[Problem, Ints]:
    """The problem with its endpoints on twins, and for each of its nodes the real one."""
    functions, size = problem.chain.functions, len(problem.network.node_ids)
    ends = np.any([each.most > 0 for each in functions if not each.size], axis=0) & (problem.network.fixed_cost > 0)
    if not np.any(ends):
        return problem, np.arange(size)
    network, real = _twinned(problem.network, ends.tobytes())
    is_real = np.arange(len(real)) < size
    moved = (
        replace(
            each,
            most=each.most[real] * (is_real if each.size else ~is_real | ~ends[real]),
            minimums=tuple(minimum._replace(nodes=minimum.nodes[real]) for minimum in each.minimums),
        )
        for each in functions
    )
    return replace(problem, network=network, chain=replace(problem.chain, functions=tuple(moved))), real


def without_twins(problem: Problem, embedding: Embedding, real: Ints) -> Embedding:
    instances, routes = Counter[tuple[int, int]](), Counter[tuple[int, Path]]()
    for (function, node), count in embedding.instances.items():
        instances[function, real.item(node)] += count
    for (link, path), units in embedding.routes.items():
        routes[link, tuple(node for node, _ in groupby(map(real.item, path)))] += units
    return priced(problem, dict(instances), dict(routes))


@lru_cache(maxsize=4)
def _twinned(network: Network, flags: bytes) -> tuple[Network, Ints]:
    size, nodes = len(network.node_ids), np.flatnonzero(np.frombuffer(flags, dtype=np.bool_))
    real, twins = np.append(np.arange(size), nodes), size + np.arange(len(nodes))
    twin = np.full(size, -1)
    twin[nodes] = twins
    arcs = [
        (tails[kept], heads[kept], network.arc_resource[kept], network.arc_delay[kept])
        for tails in (network.arc_source, twin[network.arc_source])
        for heads in (network.arc_target, twin[network.arc_target])
        for kept in [(tails >= 0) & (heads >= 0)]
    ]
    arcs += [(*ends, network.loopback[nodes], np.zeros(len(nodes))) for ends in ((nodes, twins), (twins, nodes))]
    new = copy(network)
    new.arc_source, new.arc_target, new.arc_resource, new.arc_delay = map(np.concatenate, zip(*arcs, strict=True))
    new.arc_index = {
        ends: at for at, ends in enumerate(zip(new.arc_source.tolist(), new.arc_target.tolist(), strict=True))
    }
    new.node_ids, new.loopback = [network.node_ids[node] for node in real], network.loopback[real]
    new.fixed_cost = np.append(network.fixed_cost, np.zeros(len(nodes)))
    new.node_resources = {name: np.append(at, np.full(len(nodes), -1)) for name, at in network.node_resources.items()}
    return new, real
