"""Networks unlike a fat tree: every node and link has its own price, and capacities are mixed."""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import distance_matrix

from slicewright.model.topology import Topology

# Each tier's share of the nodes, and its capacity.
TIERS = {
    "central": (0.05, {"cpu": 64, "memory": 240}),
    "regional": (0.15, {"cpu": 16, "memory": 32}),
    "edge": (0.25, {"cpu": 4, "memory": 4}),
    "radio": (0.55, {"cpu": 2, "memory": 1.25, "wireless": 10}),
}
BANDWIDTHS = (2.5, 10, 10, 40)


def geometric(size: int, extra: float = 0.2, bandwidth: float = 1, fixed: float = 1, seed: int = 0) -> Topology:
    """Random points, joined by their shortest spanning tree and `extra` further short links for each node.

    `bandwidth` and `fixed` scale the links and the fixed costs.
    """
    rng = np.random.default_rng(seed)
    points = rng.random((size, 2))
    lengths = distance_matrix(points, points)
    pairs = {(min(pair), max(pair)) for pair in zip(*minimum_spanning_tree(lengths).nonzero(), strict=True)}
    near = lengths.argsort(axis=1)[:, 1:7]
    while len(pairs) < (1 + extra) * size:
        node = rng.integers(size)
        other = rng.choice(near[node])
        pairs.add((min(node, other), max(node, other)))
    return _furnished(f"geometric-{size}", size, sorted(pairs), rng, bandwidth, fixed)


def ring(size: int, bandwidth: float = 1, fixed: float = 1, seed: int = 0) -> Topology:
    pairs = [(node, (node + 1) % size) for node in range(size)]
    return _furnished(f"ring-{size}", size, pairs, np.random.default_rng(seed), bandwidth, fixed)


def _furnished(
    name: str, size: int, pairs: list[tuple[int, int]], rng: np.random.Generator, bandwidth: float, fixed: float
) -> Topology:
    tiers = rng.choice(list(TIERS), size, p=[share for share, _ in TIERS.values()]).tolist()
    nodes = [
        {
            "id": f"n{index}",
            "capacity": TIERS[tier][1],
            "unit_cost": {resource: round(rng.uniform(0.5, 3), 2) for resource in TIERS[tier][1]},
            "fixed_cost": round(fixed * rng.uniform(15, 80), 1),
            "loopback": {"bandwidth": 100, "unit_cost": 1},
            "labels": {"tier": tier},
            "background": {
                resource: {"mean": round(amount * rng.uniform(0.1, 0.55), 3), "std": amount * 0.05}
                for resource, amount in TIERS[tier][1].items()
            },
        }
        for index, tier in enumerate(tiers)
    ]
    links = [
        {
            "source": f"n{source}",
            "target": f"n{target}",
            "bandwidth": bandwidth * float(rng.choice(BANDWIDTHS)),
            "unit_cost": round(rng.uniform(0.5, 3), 2),
            "delay_ms": round(rng.uniform(0.2, 3), 2),
        }
        for source, target in pairs
    ]
    background = {"mean_fraction": 0.2, "std_fraction": 0.05}
    return Topology.model_validate({"name": name, "background": background, "nodes": nodes, "links": links})
