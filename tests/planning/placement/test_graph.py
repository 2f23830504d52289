"""Shortest paths, whose searches stay out of leaves, beside a plain table of all distances."""

import random

import numpy as np
import pytest

from slicewright.planning.placement.auto.graph import ArcGraph
from slicewright.planning.placement.deadline import Deadline
from tests.planning.placement.builders import empty_network, random_topology


@pytest.mark.parametrize("backward", [False, True])
def test_every_search_finds_the_shortest_way_of_at_least_one_hop(backward):
    for seed in range(60):
        rng = random.Random(seed)
        network, _ = empty_network(random_topology(rng, size := rng.randint(1, 12)))
        weights = np.array([rng.choice([0, 1, 2, 5, np.inf]) for _ in network.arc_source], dtype=float)
        table = np.full((size, size), np.inf)
        table[network.arc_source, network.arc_target] = weights
        for middle in range(size):
            table = np.minimum(table, table[:, middle, None] + table[middle])
        table, graph, nodes = table.T if backward else table, ArcGraph(network, backward), list(range(size))
        starts, ends = np.array([rng.choice([0, 3, np.inf]) for _ in nodes]), rng.sample(nodes, size // 2 + 1)
        assert np.array_equal(graph.distances(weights, nodes), table)
        assert np.array_equal(graph.arrivals(weights, starts), (starts[:, None] + table).min(axis=0))
        reaches = graph.paths(weights, nodes, ends, None, Deadline(100))
        assert np.array_equal([reach.weights for reach in reaches], table[:, ends])
